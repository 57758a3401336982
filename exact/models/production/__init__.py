"""What the models of make-to-stock and multi-product share: a machine that ages as it makes units.

| File | Its job |
|---|---|
| `durations`, `demand` | The demand during a unit or a stop |
| `clock`, `age_clock`, `age_steps` | How a unit moves the age, the chance of surviving it, the grid |
| `rules` | From a policy to a rule on the clock |
| `renewals`, `tallies` | The equations of new machines, and what is added up over their cycles |
"""

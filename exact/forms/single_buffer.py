"""A single-buffer policy: a limit on the condition for each level."""

from wearlab.exact.forms.inspected import describe_condition_limits

describe = describe_condition_limits

"""A make-to-stock policy: a limit for each stock."""

from wearlab.exact.forms.description import describe_limits

describe = describe_limits

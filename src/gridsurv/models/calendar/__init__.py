"""Calendar effects: a factor on the whole fleet's hazard in each period, around any model."""

from ._estimator import CalendarEffects

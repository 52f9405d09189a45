"""How far a sensor usually strays, at each time of the week."""

import torch
from torch import Tensor

from zoo.models.context.calendar import Calendar

_OUTLIER = 2.7  # no reading counts for more mean distances: about two standard deviations
_OVERALL_OUTLIER, _OVERALL_ROUNDS = 2.2, 3  # stricter for the sensor's own, which all its bad days would add to
_BLUR_SECONDS = 800  # a spread takes more readings to learn than a mean does
_TIME_PRIOR, _SLOT_PRIOR = 2, 4  # in readings: a time of day leans on the sensor, and a slot on its time of day
_SHRINK = 0.5  # toward the sensor's own, or a few vehicles more at night would rank with a jam by day
_TO_DEVIATION = 1.34  # from the held-back mean distance to the standard deviation of normal noise


def learn_spreads(distance: Tensor, seen: Tensor, calendar: Calendar, rounds: int) -> Tensor:
    """(slots, n) robust standard deviations, from (T, n) `distance`s that are zero where not `seen`.

    In the first round an outlier is judged by the sensor's spread, and in later ones by its slot's. So a time at which
    a road often jams gets a wide spread, however steady the rest of its week is.
    """
    count = seen.sum(dim=0).clamp(min=1)
    overall = distance.sum(dim=0) / count
    for _ in range(_OVERALL_ROUNDS):
        overall = distance.clamp(max=_OVERALL_OUTLIER * overall).sum(dim=0) / count
    number = calendar.by_weekday(calendar.smooth(calendar.per_slot(seen), _BLUR_SECONDS)[0])
    table = overall.expand(calendar.slots, -1)
    for _ in range(rounds):
        held = calendar.per_step(_OUTLIER * torch.maximum(table, overall)).clamp_(max=distance)
        total = calendar.by_weekday(calendar.smooth(calendar.per_slot(held), _BLUR_SECONDS)[0])
        by_time = (total.sum(dim=0) + _TIME_PRIOR * overall) / (number.sum(dim=0) + _TIME_PRIOR)
        table = ((total + _SLOT_PRIOR * by_time) / (number + _SLOT_PRIOR)).flatten(0, 1)
    return _TO_DEVIATION * torch.lerp(table, overall, _SHRINK)

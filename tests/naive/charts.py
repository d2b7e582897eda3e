"""Control charts, one sample at a time."""


def cusum_alarms(z, allowance, threshold):
    up = down = 0
    for t, x in enumerate(z):
        up, down = max(up + x - allowance, 0), max(down - x - allowance, 0)
        if max(up, down) > threshold:
            up = down = 0
            yield t


def ewma_alarms(z, weight, limit, start=0):
    average = start
    for t, x in enumerate(z):
        average += weight * (x - average)
        if abs(average) > limit:
            average = start
            yield t

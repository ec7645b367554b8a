"""A small, quick wall of each kind of chip, simulated once with a picture."""

from functools import cache

from support.walls import (
    BCM_TIMING,
    SPWM_TIMING,
    bcm_plan,
    dmx_plan,
    gated_plan,
    my9366_plan,
    random_picture,
    show,
    spwm_plan,
)

DUAL, FEW_PATTERNS = {"edge": "dual"}, {"patterns": ["test"]}
DETECT = {"at_power_up": True, "delay": "5 ms"}
PLANS = {
    "DP3252": lambda: spwm_plan("DP3252", picture=FEW_PATTERNS),
    "ICN2053": lambda: gated_plan("ICN2053"),
    "FM6373": lambda: gated_plan("FM6373"),
    "MY9366": lambda: my9366_plan(
        panel={"rext": 1000}, timing={"frame_rate": 480, "refresh": 7680, "gray_bits": 12}
    ),
    "plain": lambda: bcm_plan("plain"),
    "TM512AC": dmx_plan,
    "DP3369S, dual edge": lambda: spwm_plan(
        "DP3369S", timing=SPWM_TIMING | DUAL, panel={"row_driver": "token"}, picture=FEW_PATTERNS
    ),
    "DP3246B, dual edge": lambda: bcm_plan(
        "DP3246B", timing=BCM_TIMING | DUAL, panel={"invert": ["lat"]}
    ),
    "DP3252, detecting": lambda: spwm_plan(
        "DP3252", panel={"rext": 1000}, detect=DETECT, picture=FEW_PATTERNS
    ),
    "DP3246B, detecting": lambda: bcm_plan(
        "DP3246B", panel={"rext": 1000, "gain": 0.5}, detect=DETECT
    ),
    "MBI5153": lambda: gated_plan("MBI5153", size=(16, 4, 2), timing={"frame_rate": 240}),
}
FAMILIES = list(PLANS)[:6]


def picture_for(plan):
    """Noise, with one pixel whose red is full and whose blue is off."""
    picture = random_picture(plan)
    picture[1, 2] = 255, 200, 0
    return picture


@cache
def shown(name):
    plan = PLANS[name]()
    return show(plan, picture_for(plan))

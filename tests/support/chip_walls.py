"""Small walls of any chip, from a few lines of TOML."""

from support.walls import plan_of


def chip_wall(chip, width, height, panel="", timing="", picture="", more="", board="icebreaker"):
    """The card has one test pattern, which keeps its compile short."""
    return plan_of(f"""
        board = "{board}"
        [panel]
        chip = "{chip}"
        width = {width}
        height = {height}
        {panel}
        [timing]
        {timing}
        [picture]
        patterns = ["test"]
        {picture}
        {more}
    """)


def my9366_wall(width=16, scan=2, panel="", **tables):
    return chip_wall("MY9366", width, 2 * scan, f"scan = {scan}\n{panel}", **tables)


def dmx_wall(width=4, height=2, **tables):
    return chip_wall("TM512AC", width, height, **tables)

"""How the panels are driven: clocks, timing, register words and the command program.

`families.plan_driver` takes a chip and the wall's `Requirements`, and gives a `DriverPlan`. The
planner of each family goes through the same steps:

| Step                                                   | In                         |
|--------------------------------------------------------|----------------------------|
| Read the chip's commands from its file                 | `protocol`                 |
| Set its registers, and the LED current among them      | the family's file, `gain`  |
| Settle on a frame rate, a refresh and a depth          | `goals`                    |
| Pick a core clock and a panel clock that give them     | `clocking`, `pwm`          |
| Share the frame's time out among passes and lines      | the family's `_timing`     |
| On a universal card, retime for the fixed build's duty | `matching`                 |
| Make the table of words, and compile the program       | `words`, `compiler`        |
| Give it all to a universal card as parameters          | `parameters`, `scan`       |
"""

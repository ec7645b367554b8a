"""Works out what a logic analyser's capture of a panel's pins shows.

`recognize` needs no wall file. It fills in `Findings` in these steps:

| Step | Finds | In |
|---|---|---|
| 1 | Whether all of the capture, or its end, is noise | `noise` |
| 2 | A DMX512 line, if there is no clock | `dmx` |
| 3 | The clock, the edge mode, the job of OE, the pulses on LAT | `signals` |
| 4 | How to read changes in the same sample as a clock edge | `ties` |
| 5 | The chips whose commands fit best, and their registers | `columns` |
| 6 | The row driver, the scan and the refresh | `rows` |
| 7 | The timing of lines and frames | `lines` |

The findings then serve four ends:

| To | See |
|---|---|
| Write a wall file that copies the card in the capture | `settings`, `wall_file` |
| Compare that card with ours | `figures` |
| Run the capture through a wall's chip models | `checking`, `lead_in` |
| List its commands and rows | `timelines` |
"""

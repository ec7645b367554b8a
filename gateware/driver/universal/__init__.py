"""A universal card's driver: the engines of the three fixed ones, around one way for pixels.

| File     | Holds                                                              |
|----------|--------------------------------------------------------------------|
| `slices` | From pixels to a bit for every data pin of the board               |
| `planes` | BCM's detour through SDRAM, and the order of its passes            |
| `words`  | The chips' register words, from RAM                                |
| `driver` | `UniversalDriver`, which joins these, the engines and the blocks   |
"""

"""Reading files as people save them: their encoding, JSON, and the cells of tables.

`sources` turns a text file or a workbook into a `Grid`, which is rows of cells, and `frame` does so for a data frame.
What the cells mean is the job of `reading/tables/`.
"""

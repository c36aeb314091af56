"""Reading files as people save them: their encoding, JSON, and tables of samples.

A table passes through these stages, and only the last knows about alternatives:

1. `sources` turns a text file or a workbook into a `Grid`, which is rows of cells. `frame` does so for a data frame.
2. `columns` finds the header, and sorts the cells below it by role. A wide table comes out like a long one.
3. `numerals` reads the numbers, by the one decimal mark that the table has.
4. `table` groups the observations into alternatives, and says how it did so in a `TableReading`. `case_table`
   groups them into cases as well.
"""

"""Making alternatives and cases of a table's cells, which `reading/files/` has read into a `Grid`.

A table passes through these stages, and only the last knows about alternatives:

1. `columns` finds the header, and sorts the cells below it by role. A wide table comes out like a long one.
2. `numerals` reads the numbers, by the one decimal mark that the table has.
3. `table` groups the observations into alternatives, and says how it did so in a `TableReading`. `case_table`
   groups them into cases as well.
"""

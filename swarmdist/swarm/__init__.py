"""Ask/tell algorithms. They know no Ray, no files and no clocks."""

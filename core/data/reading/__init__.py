"""Reading users' data: `rows` opens a file or a data set, and `layouts` makes samples of it."""

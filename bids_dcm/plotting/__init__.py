"""The style of every figure, and the plots that results draw of themselves."""

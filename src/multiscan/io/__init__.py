"""Tables in and out: one module per format, and one place that makes sense of their cells."""

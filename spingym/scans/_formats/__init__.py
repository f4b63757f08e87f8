"""One reader for each kind of file or object. Each returns the signals that it finds."""

"""One short analysis per paradigm, to copy and change. They use the public interface alone."""

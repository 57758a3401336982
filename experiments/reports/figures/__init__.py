"""The figures of reports. They use no global state of Matplotlib, and need no screen."""

"""The tests, in folders named as the packages of `tcfock`."""

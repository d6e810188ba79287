"""The error bar and the collapse alarm, tested on systems with exact answers."""

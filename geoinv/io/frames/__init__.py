"""The one path from the units, axes and projection that a file declares to the package's own."""

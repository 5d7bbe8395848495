"""The named collections of a layout, such as jets and pairs."""

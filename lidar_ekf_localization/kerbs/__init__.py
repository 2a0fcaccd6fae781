"""Kerbs from a vertical lidar: finding them, mapping them, and keeping to them."""

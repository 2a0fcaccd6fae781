"""Monte Carlo localization in an occupancy grid."""

"""From lidar ranges to points, segments and the motion between scans."""

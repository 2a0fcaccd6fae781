# A set that holds the pose whenever errors are within their bounds: from fixes, beacons or sonar.
# Copy this file and add settings under a stage; docs/settings.md lists them.
/**/pipeline:
  ros__parameters:
    version: 1
    stages: [odometry_fusion, bounded_localization, display]

# Localize by GNSS while it is good, and by dead reckoning while it is not.
# Copy this file and add settings under a stage; docs/settings.md lists them.
/**/pipeline:
  ros__parameters:
    version: 1
    stages: [odometry_fusion, gnss_switcher, display]

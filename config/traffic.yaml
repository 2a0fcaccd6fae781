# Track the vehicles round this one, through its blind zones too.
# Copy this file and add settings under a stage; docs/settings.md lists them.
/**/pipeline:
  ros__parameters:
    version: 1
    stages: [odometry_fusion, vehicle_tracking, display]

/**/display:
  ros__parameters:
    follows: odometry
    map_frame: odom

# Localize a car by GNSS and odometry, on the roads of an OpenStreetMap file.
# Copy this file and add settings under a stage; docs/settings.md lists them.
/**/pipeline:
  ros__parameters:
    version: 1
    stages: [odometry_fusion, gnss_switcher, road_matching, display]

/**/gnss_switcher:
  ros__parameters:
    is_refined: true
    broadcast_tf: false
    topics: {status: gnss/status}

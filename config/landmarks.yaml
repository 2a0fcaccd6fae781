# Localize on a known map of beacons, reflectors, circles and walls, from scans or sightings.
# Copy this file and add settings under a stage; docs/settings.md lists them.
/**/pipeline:
  ros__parameters:
    version: 1
    stages: [odometry_fusion, scan_frontend, feature_extraction, ekf_proposal,
             landmark_localization, display]

/**/odometry_fusion:
  ros__parameters:
    only_with_raw_sensors: true

/**/scan_frontend:
  ros__parameters:
    odometry_source: fused

/**/feature_extraction:
  ros__parameters:
    circles: true

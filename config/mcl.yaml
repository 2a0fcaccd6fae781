# Localize in an occupancy grid with the hybrid EKF-over-MCL filter.
# Copy this file and add settings under a stage; docs/settings.md lists them.
/**/pipeline:
  ros__parameters:
    version: 1
    stages: [scan_frontend, feature_extraction, ekf_proposal, mcl]

/**/mcl:
  ros__parameters:
    proposal: ekf

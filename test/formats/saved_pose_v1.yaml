version: 1
timestamp: 12.500000000
frame_id: map
x: 1.500000
y: -2.250000
yaw: 3.000000

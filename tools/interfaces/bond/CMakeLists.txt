cmake_minimum_required(VERSION 3.21)
project(bond C CXX)

include(../common.cmake)
rosidl_generate_interfaces(${PROJECT_NAME} msg/Status.msg DEPENDENCIES std_msgs)
ament_package()

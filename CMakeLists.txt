cmake_minimum_required(VERSION 3.21)
project(vtrack)

option(VTRACK_MESSAGES_ONLY "Install only msg/, beside a vtrack that pip has installed" OFF)

if(DEFINED ENV{ROS_DISTRO} AND "$ENV{ROS_DISTRO}" STRLESS "jazzy")
  message(FATAL_ERROR "vtrack needs ROS 2 Jazzy, and $ENV{ROS_DISTRO} is sourced. See docs/ros.md.")
endif()

find_package(ament_cmake REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(std_msgs REQUIRED)

file(GLOB messages RELATIVE "${CMAKE_CURRENT_SOURCE_DIR}" CONFIGURE_DEPENDS msg/*.msg)
rosidl_generate_interfaces(${PROJECT_NAME} ${messages} DEPENDENCIES builtin_interfaces geometry_msgs std_msgs)

# The ROS wheels name include folders of the machine that built them, and CMake refuses missing ones.
get_directory_property(imported_targets IMPORTED_TARGETS)
list(FILTER imported_targets INCLUDE REGEX "__rosidl_generator_py$")
foreach(target IN LISTS imported_targets)
  get_target_property(folders ${target} INTERFACE_INCLUDE_DIRECTORIES)
  set(present_folders "")
  foreach(folder IN LISTS folders)
    if(EXISTS "${folder}")
      list(APPEND present_folders "${folder}")
    endif()
  endforeach()
  set_target_properties(${target} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "${present_folders}")
endforeach()

if(VTRACK_MESSAGES_ONLY)
  # Reading the C++ headers once for all messages is far quicker. The other targets' names would clash.
  get_directory_property(type_supports BUILDSYSTEM_TARGETS)
  list(FILTER type_supports INCLUDE REGEX "^${PROJECT_NAME}__rosidl_typesupport_(fastrtps_)?c(pp)?$")
  set_target_properties(${type_supports} PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
  set_property(TARGET ${type_supports} APPEND PROPERTY COMPILE_OPTIONS -Wno-redundant-decls)
else()
  # The message generator has claimed ament_python_install_package for this package's name.
  install(DIRECTORY src/vtrack/ DESTINATION "${PYTHON_INSTALL_DIR}/${PROJECT_NAME}" PATTERN __pycache__ EXCLUDE)
  install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME} PATTERN __pycache__ EXCLUDE)

  function(install_executable name module destination)
    configure_file(cmake/executable.py.in "executables/${name}" @ONLY
      FILE_PERMISSIONS OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
    install(PROGRAMS "${CMAKE_CURRENT_BINARY_DIR}/executables/${name}" DESTINATION ${destination})
  endfunction()

  foreach(node blob_node fusion_node estimator_node player_node recorder_node)
    install_executable(${node} vtrack.ros.${node} lib/${PROJECT_NAME})
  endforeach()
  install_executable(vtrack vtrack.cli.main bin)

  # `ros2` runs in the system's Python, which would not find the packages of a virtual environment.
  if(DEFINED ENV{VIRTUAL_ENV})
    ament_environment_hooks("${CMAKE_CURRENT_SOURCE_DIR}/cmake/virtual_environment.dsv.in")
  endif()
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()

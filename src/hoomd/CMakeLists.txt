# The HOOMD-blue component, built against the HOOMD-blue that the building Python would import.

option(H4D_GPU_CHECK "Compile the GPU code without linking it, instead of building the module" OFF)

# Locating the package does not import it, which would start MPI.
execute_process(
    COMMAND ${Python_EXECUTABLE} -c
            "import importlib.util as u; print(u.find_spec('hoomd').submodule_search_locations[0])"
    OUTPUT_VARIABLE hoomd_package OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
if(NOT hoomd_package)
    message(STATUS "No HOOMD-blue for ${Python_EXECUTABLE}: the component is not built")
    return()
endif()

# Its CMake files are under its prefix. The package is PREFIX/lib/pythonX.Y/site-packages/hoomd in
# a Python environment, and PREFIX/hoomd under a prefix of its own. No other HOOMD-blue's will do.
file(REAL_PATH "${hoomd_package}" hoomd_package)
get_filename_component(own_prefix "${hoomd_package}/.." ABSOLUTE)
get_filename_component(environment_prefix "${hoomd_package}/../../../.." ABSOLUTE)
set(hoomd_prefixes "${own_prefix}" "${environment_prefix}")

# Those files look for Eigen, which may also be in the environment that a venv was made from.
execute_process(COMMAND ${Python_EXECUTABLE} -c "import sys; print(sys.base_prefix)"
                OUTPUT_VARIABLE python_prefix OUTPUT_STRIP_TRAILING_WHITESPACE)
list(APPEND CMAKE_PREFIX_PATH ${hoomd_prefixes} "${python_prefix}")
enable_language(C) # for HOOMD-blue's search for MPI
unset(HOOMD_DIR CACHE)
foreach(oldest_of_series 7 6 5.4) # a request is met only within its major version
    if(NOT HOOMD_FOUND)
        find_package(HOOMD ${oldest_of_series} CONFIG QUIET PATHS ${hoomd_prefixes} NO_DEFAULT_PATH)
    endif()
endforeach()
if(NOT HOOMD_FOUND OR NOT TARGET HOOMD::_md)
    message(WARNING "${hoomd_package} is not an installed HOOMD-blue 5.4, 6 or 7 with md and its "
                    "CMake files: the component is not built")
    return()
endif()
message(STATUS "Building the component for HOOMD-blue ${HOOMD_VERSION} in ${hoomd_package}")

set(host_sources dynamics.cc fields.cc module.cc pair.cc reciprocal.cc slit.cc)
set(device_sources device_loop.cu pair.cu)

add_library(h4d_hoomd_settings INTERFACE)
target_link_libraries(h4d_hoomd_settings INTERFACE HOOMD::_md pybind11::module)
target_compile_options(h4d_hoomd_settings INTERFACE "$<$<COMPILE_LANGUAGE:CXX>:${H4D_WARNINGS}>")
# Under MPI the PPPM header needs this folder, which HOOMD-blue's targets leave out.
target_include_directories(h4d_hoomd_settings SYSTEM
                           INTERFACE "${hoomd_package}/include/hoomd/extern/dfftlib/src")

if(ENABLE_HIP OR H4D_GPU_CHECK) # CUDA 13 deprecates the double4 that is HOOMD-blue's Scalar4
    target_compile_options(h4d_hoomd_settings INTERFACE -Wno-deprecated-declarations)
endif()

if(H4D_GPU_CHECK)
    include(gpu_check.cmake)
    return()
endif()

hoomd_add_module(_hoomd_h4d MODULE ${host_sources})
if(ENABLE_HIP)
    target_sources(_hoomd_h4d PRIVATE ${device_sources})
    set_source_files_properties(${device_sources} PROPERTIES LANGUAGE ${HOOMD_DEVICE_LANGUAGE})
endif()
target_link_libraries(_hoomd_h4d PRIVATE h4d_hoomd_settings)
set_target_properties(_hoomd_h4d PROPERTIES INSTALL_RPATH_USE_LINK_PATH ON)
install(TARGETS _hoomd_h4d DESTINATION hoomd_h4d/component)

# The whole engine is compiled once for each instruction set, as a module of its own. No inline
# function can then leak from a wide build into one that must run on an older CPU.
find_package(OpenMP COMPONENTS CXX)

function(add_engine name vector_bytes)
    set(target _engine_${name})
    pybind11_add_module(${target} NO_EXTRAS
        system/bodies.cc system/topology.cc
        pairs/cell_grid.cc pairs/neighbor_list.cc pairs/packed_sites.cc
        pairs/pair_list.cc pairs/pair_term.cc pairs/slit_terms.cc
        mesh/reciprocal_term.cc
        bonded/bonded_terms.cc bonded/constraints.cc bonded/inner_steps.cc
        bonded/lone_molecule.cc bonded/torsion_maps.cc bonded/virtual_sites.cc
        host/host_field.cc host/host_terms.cc
        local/all_pairs.cc local/far_field.cc local/surroundings.cc
        integrate/blend.cc integrate/dynamics.cc integrate/flight.cc integrate/force_field.cc
        trials/instant.cc trials/local_energy.cc trials/proposal.cc trials/reactions.cc
        trials/widom.cc
        python/host_module.cc python/instant_module.cc python/local_module.cc
        python/module.cc python/molecule_module.cc)
    target_include_directories(${target} PRIVATE ${CMAKE_CURRENT_SOURCE_DIR})
    target_compile_definitions(${target} PRIVATE
        H4D_MODULE=${target} H4D_VECTOR_BYTES=${vector_bytes})
    # -Wpsabi concerns wide vectors that cross a library's boundary, and none does.
    target_compile_options(${target} PRIVATE ${H4D_WARNINGS} -Wno-psabi
        -fno-math-errno -fno-trapping-math -ffp-contract=fast ${ARGN})
    if(OpenMP_CXX_FOUND)
        target_link_libraries(${target} PRIVATE OpenMP::OpenMP_CXX)
    else()
        target_compile_options(${target} PRIVATE -Wno-unknown-pragmas)
    endif()
    install(TARGETS ${target} DESTINATION hoomd_h4d/builtin)
endfunction()

add_engine(baseline 16)
option(H4D_WIDE_VECTORS "OFF builds faster, but then needs HOOMD_H4D_SIMD=baseline" ON)
if(H4D_WIDE_VECTORS AND CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
    add_engine(avx2 32 -mavx2 -mfma)
    # GCC 12 warns of the deliberately undefined lanes in its own AVX-512 header.
    add_engine(avx512 64 -mavx512f -mavx2 -mfma -Wno-uninitialized
        $<$<CXX_COMPILER_ID:GNU>:-Wno-maybe-uninitialized>)
endif()

# The whole engine is compiled once for each instruction set, as a module of its own. No inline
# function can then leak from a wide build into one that must run on an older CPU.
find_package(OpenMP COMPONENTS CXX)

function(add_engine name vector_bytes)
    set(target _engine_${name})
    pybind11_add_module(${target} NO_EXTRAS
        bodies.cc bonded_terms.cc cell_grid.cc constraints.cc dynamics.cc flight.cc force_field.cc
        ghosts.cc host_field.cc host_module.cc host_terms.cc inner_steps.cc instant.cc
        instant_module.cc local_energy.cc lone_molecule.cc module.cc molecule_module.cc
        neighbor_list.cc packed_sites.cc pair_list.cc pair_term.cc proposal.cc reciprocal_term.cc
        slit_terms.cc topology.cc)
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

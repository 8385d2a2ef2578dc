// HOOMD-blue's header names it, and no kernel of ours uses it.
#pragma once

namespace cub {
template <class T, int Width>
struct WarpScan;
}

// A term's sites as its kernel reads them: in groups of S, in the order of a CellGrid's entries.
#pragma once
#include <algorithm>
#include <cmath>
#include <utility>

#include "pairs/cell_grid.h"
#include "simd/simd.h"
#include "system/term.h"

namespace h4d {

// The sites that have a weight, in groups that each lie within one body.
struct Groups {
    struct Member {
        int site;
        double weight;  // 0 fills a group up
    };

    Groups(int size, const Potential&, const Bodies&, const Sites&, double (*weight)(const Site&));

    // If one group has this site. Those that fill the group up come after it, and stay blank.
    static void reweigh(Member* group, int size, int site, double weight) {
        const auto is_site = [&](const Member& member) { return member.site == site; };
        if (Member* found = std::find_if(group, group + size, is_site); found != group + size)
            found->weight = weight;
    }

    std::vector<Member> members;  // group by group, the most central one first
    std::vector<int> body;        // by group
    std::vector<int> of_site;     // or -1
    double extent = 0;            // the farthest that a member lies from its group's first
};

// Where the first sites of the moving groups were when a list was made.
struct Mark {
    std::vector<simd::Quad<float>> position;
    Vec3 box;  // which the barostat stretches along with the positions
};

// Holds (x, y, z, weight) for each site of each entry, and forces in the same layout. Still bodies
// are packed again only if they change, and their forces are never read.
template <int S>
class PackedSites {
  public:
    void lay_out(const CellGrid& grid, const Groups& groups, const std::vector<int>& role,
                 const Sites& sites, const Vec3& box) {
        all_.homes.resize(grid.order.size()), all_.images.clear();
        moving_.homes.clear(), moving_.images.clear();
        still_.resize(grid.order.size());
        for (const CellGrid::Run& run : grid.runs)
            for (int i = 0; run.image == Vec3{} && i < run.count; ++i) {
                const int home = run.home + i, group = grid.order[home];
                Home& made = all_.homes[home];
                made.offset = kStride * (run.entry + i), made.wrap = grid.wrap[home];
                std::copy_n(&groups.members[group * S], S, made.members);
                still_[home] = role[groups.body[group]] == kStill;
            }
        for (const CellGrid::Run& run : grid.runs)
            if (!(run.image == Vec3{}))
                all_.images.push_back({all_.homes[run.home].offset, kStride * run.entry,
                                       kStride * run.count, run.home, run.image});
        any_still_ = std::count(still_.begin(), still_.end(), true) > 0;
        if (any_still_) find_moving();
        size_ = kStride * grid.entries, radius_ = grid.radius();
        sites_.resize(size_ + kStride * simd::kWidth), forces_.assign(sites_.size(), 0);
        pack(all_, sites, box, sites_);
        box_ = box;
    }

    void pack(const Sites& sites, const Vec3& box) {
        const bool still_too = std::exchange(reweighed_, false) || !(box == box_);
        pack(still_too ? all_ : moving(), sites, box, sites_);
        box_ = box;
    }

    // From the next packing on, even if the site is still.
    void reweigh(int site, double weight) {
        reweighed_ = true;
        for (Layout* layout : {&all_, &moving_})
            for (Home& home : layout->homes) Groups::reweigh(home.members, S, site, weight);
    }

    const float* sites() const { return sites_.data(); }
    float* forces() { return forces_.data(); }

    const double* precise(const Sites& sites, const Vec3& box) {
        precise_.resize(sites_.size());
        pack(all_, sites, box, precise_);
        return precise_.data();
    }

    // Collects each moving site's force from its images, and clears them for the next step.
    void fold_forces() {
        float* const forces = forces_.data();
        for (const Image& image : moving().images)
            for (int i = 0, count = image.count, from = image.from, to = image.to; i < count;
                 i += 4) {
                simd::add_to(forces + from + i, simd::load<Quad>(forces + to + i));
                simd::store(forces + to + i, Quad{});
            }
        folded_.resize(S * moving().homes.size());
        Quad* folded = folded_.data();
        for (const Home& home : moving().homes)
            for (int a = 0, offset = home.offset; a < S; ++a) {
                *folded++ = simd::load<Quad>(forces + offset + 4 * a);
                simd::store(forces + offset + 4 * a, Quad{});
            }
    }

    void add_forces_to(Sites& sites) const {
        const Quad* f = folded_.data();
        for (const Home& home : moving().homes)
            for (int a = 0; a < S; ++a, ++f)
                sites.force[home.members[a].site] += Vec3{(*f)[0], (*f)[1], (*f)[2]};
    }

    void mark(Mark& mark) const {
        mark.position.resize(moving().homes.size()), mark.box = box_;
        for (size_t i = 0; i < mark.position.size(); ++i) mark.position[i] = position(i);
    }

    // Whether the pairs that were within `listed` at the mark include all now within `needed`.
    bool holds(const Mark& mark, double listed, double needed) const {
        const Vec3 grown = box_ / mark.box;
        const Quad scale{float(grown[0]), float(grown[1]), float(grown[2]), 0};
        float first = 0, second = 0;  // no pair has closed in by more than the two longest moves
        for (size_t i = 0; i < mark.position.size(); ++i) {
            const Quad moved = position(i) - scale * mark.position[i], squares = moved * moved;
            const float square = squares[0] + squares[1] + squares[2];
            second = std::max(second, std::min(first, square)), first = std::max(first, square);
        }
        const float closed_in = std::sqrt(first) + std::sqrt(second);
        return std::min({scale[0], scale[1], scale[2]}) * listed - closed_in >= needed;
    }

  private:
    using Quad = simd::Quad<float>;
    static constexpr int kStride = 4 * S;

    struct Home {
        int offset;
        Groups::Member members[S];
        Vec3 wrap;  // in box lengths, as is an image's shift
    };
    struct Image {
        int from, to, count;  // in numbers
        int first_home;
        Vec3 shift;
    };
    struct Layout {
        std::vector<Home> homes;
        std::vector<Image> images;
    };

    const Layout& moving() const { return any_still_ ? moving_ : all_; }
    Quad position(size_t home) const {
        return simd::load<Quad>(&sites_[moving().homes[home].offset]);
    }

    void find_moving() {
        for (size_t home = 0; home < still_.size(); ++home)
            if (!still_[home]) moving_.homes.push_back(all_.homes[home]);
        for (const Image& run : all_.images)
            for (int i = 0, home = run.first_home; i < run.count; i += kStride, ++home)
                if (!still_[home])
                    moving_.images.push_back({run.from + i, run.to + i, kStride, home, run.shift});
    }

    template <class T>
    void pack(const Layout& layout, const Sites& sites, const Vec3& box,
              std::vector<T>& out) const {
        using Four = simd::Quad<T>;
        T* const packed = out.data();
        const Vec3 *const positions = sites.position.data(), lengths = box;
        for (const Home& home : layout.homes) {
            const Vec3 wrap = home.wrap * lengths;
            for (int a = 0, offset = home.offset; a < S; ++a) {
                const Vec3 r = positions[home.members[a].site] + wrap;
                const simd::Quad<double> site{r[0], r[1], r[2], home.members[a].weight};
                simd::store(packed + offset + 4 * a, __builtin_convertvector(site, Four));
            }
        }
        for (const Image& image : layout.images) {
            const Vec3 shift = image.shift * lengths;
            const Four offset{T(shift[0]), T(shift[1]), T(shift[2]), 0};
            for (int i = 0, count = image.count, from = image.from, to = image.to; i < count;
                 i += 4)
                simd::store(packed + to + i, simd::load<Four>(packed + from + i) + offset);
        }
        const T far = T(-8 * (radius_ + box[2]));  // the lists' padding, beyond every cutoff
        for (size_t i = size_; i < out.size(); i += 4) simd::store(packed + i, Four{0, 0, far, 0});
    }

    Layout all_, moving_;
    std::vector<char> still_;  // by home
    bool any_still_ = false, reweighed_ = false;
    size_t size_ = 0;  // without the padding
    double radius_ = 0;
    Vec3 box_;
    std::vector<float> sites_, forces_;
    std::vector<Quad> folded_;
    std::vector<double> precise_;
};

}  // namespace h4d

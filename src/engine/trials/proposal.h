// Placing and picking a unit, draw for draw as hoomd_h4d.moves.proposal does it.
#pragma once
#include <algorithm>
#include <optional>

#include "trials/local_energy.h"

namespace h4d {

// Uniform numbers in [0, 1), from a NumPy bit generator.
struct Random {
    double (*next)(void*);
    void* state;

    double operator()() const { return next(state); }
    size_t below(size_t count) const { return static_cast<size_t>((*this)() * count); }
    // An index, with odds in proportion to exp(log_weights).
    size_t choice(const std::vector<double>& log_weights) const;
    Quaternion orientation() const;
};

double log_sum_exp(const std::vector<double>& logs);

// As in hoomd_h4d.moves.bias.Bias, with 0 for what is not given.
struct Bias {
    double alpha = 0, x = 0, r_min = 0, decay = 0, excluded_volume = 0;
};

// A sphere, or with no radius a slab.
struct Within {
    double radius = 0, z_min = 0, z_max = 0;
    Vec3 center;
};

// As in hoomd_h4d.moves.spaces.Grid and Marker: a point of a molecule, among a host's cells.
struct Marker {
    std::array<int, 3> cells{}, repeat{};
    Vec3 offset;                  // in a rigid body's frame
    std::vector<double> weights;  // of a flexible molecule's sites
};

struct Blocked {
    Marker marker;
    const bool* closed;
};

// What a host decides for one kind of body. Without shares, its insertions are not aimed.
struct HostGrid {
    Marker core;
    const double* running_share = nullptr;  // by cell: that of those before it, and at the end 1
    std::vector<Blocked> blocked;
};

class PoseAim;

// How one species is exchanged.
struct Species {
    std::vector<int> kinds;
    bool turns;  // whether the orientation of any of them matters
    Bias bias;
    std::optional<Within> within;
    std::vector<HostGrid> grids;           // one for each of `kinds`
    std::shared_ptr<const PoseAim> aim{};  // if it chooses among poses
};

// The density b with which each further ion is placed round the first.
class Separations {
  public:
    Separations(const Bias& bias, const Vec3& box);

    bool uniform() const { return bias_.alpha == 0 && radial_weight_ == 0; }
    double uniform_share(double crowding) const;
    Vec3 draw(double share, Random random) const;
    // Of a separation that lies in the box.
    double log_density(const Vec3& d, double share) const;

  private:
    Bias bias_;
    Vec3 box_, low_, high_;  // the weight of a bimodal mode below each face
    double width_ = 0, radial_weight_ = 0, half_box_, log_norm_ = 0;
};

// The bodies of one kind that a deletion may pick, in the order of their ids. Most that are taken
// out come straight back, so their places are closed up only for the next pick.
class Candidates {
  public:
    void add(const Placed& body);
    void remove(const Placed& body);
    size_t size() const { return listed_.size() - gone_.size(); }
    const Group& closed_up();

    template <class Visit>
    void for_each(Visit visit) const {
        for (const Placed& body : listed_)
            if (std::find(gone_.begin(), gone_.end(), body.id) == gone_.end()) visit(body);
    }

  private:
    static constexpr size_t kMostGone = 16;  // pooled insertions pick none

    Group::iterator place_of(int id);

    Group listed_;
    std::vector<int> gone_;
};

class Proposal {
  public:
    Proposal(const Species& species, const Vec3& box, const Tilt& tilt);

    // `others` is how many of the unit's last kind the box holds besides the group.
    bool place(Group& group, int others, Random random) const;
    double log_placing(const Group& group, int others) const;
    // Here it counts the group too, which is still in the box.
    bool pick(Group& group, int present, Random random);
    // For a group that is not in the box: ln of the odds of picking it if it were.
    double log_picking(const Group& group, int others);
    bool excludes(const Group& group) const;

    // Bodies that come and go, of any kind.
    void add(const Placed& body);
    void remove(const Placed& body);

  private:
    bool inside(const Vec3& point) const;
    std::optional<Vec3> land(size_t member, const Placed& body, Random random) const;
    double log_landing(size_t member, const Placed& body) const;
    size_t cell(const Marker& marker, const Placed& body) const;
    bool spreads_evenly() const;
    double uniform_share(int others) const;
    double log_bias(const Placed& first, const Placed& other, double share) const;
    int members_of_last_kind() const;

    const Species& species_;
    Vec3 box_;
    Tilt tilt_;
    Brick<double> brick_;
    Separations separations_;
    double volume_;
    std::map<int, Candidates> candidates_;  // by kind
    std::vector<double> log_weights_;
};

}  // namespace h4d

#include "trials/proposal.h"

#include <algorithm>
#include <cmath>

namespace h4d {
namespace {

constexpr double kLeastUniformShare = 0.02;

double normal_cdf(double x) { return std::erfc(-x / std::sqrt(2.0)) / 2; }

// From the middle, Newton's steps never overshoot.
double normal_quantile(double share) {
    double x = 0;
    for (int step = 0; step < 100; ++step) {
        const double change = (share - normal_cdf(x)) * std::sqrt(2 * kPi) * std::exp(x * x / 2);
        x += change;
        if (std::abs(change) < 1e-8) break;
    }
    return x;
}

double log_add_exp(double a, double b) {
    return a == b ? a + std::log(2.0) : std::max(a, b) + std::log1p(std::exp(-std::abs(a - b)));
}

// Uniform on a sphere, from normal numbers by Box and Muller's method.
template <int N>
std::array<double, N> direction(Random random) {
    std::array<double, N> v;
    double norm2 = 0;
    for (int i = 0; i < N; i += 2) {
        const double radius = std::sqrt(-2 * std::log1p(-random())), angle = 2 * kPi * random();
        v[i] = radius * std::cos(angle);
        if (i + 1 < N) v[i + 1] = radius * std::sin(angle);
    }
    for (double x : v) norm2 += x * x;
    for (double& x : v) x /= std::sqrt(norm2);
    return v;
}

Vec3 unit_vector(Random random) {
    const auto [x, y, z] = direction<3>(random);
    return {x, y, z};
}

Vec3 centred_shares(Random random) { return {random() - 0.5, random() - 0.5, random() - 0.5}; }

}  // namespace

double log_sum_exp(const std::vector<double>& logs) {
    const double top = *std::max_element(logs.begin(), logs.end());
    double sum = 0;
    for (double x : logs) sum += std::exp(x - top);
    return top + std::log(sum);
}

size_t Random::choice(const std::vector<double>& log_weights) const {
    const double log_total = log_sum_exp(log_weights);
    double left = (*this)();
    for (size_t i = 0; i < log_weights.size(); ++i)
        if ((left -= std::exp(log_weights[i] - log_total)) < 0) return i;
    return std::max_element(log_weights.begin(), log_weights.end()) - log_weights.begin();
}

Separations::Separations(const Bias& bias, const Vec3& box)
    : bias_(bias), box_(box), half_box_(std::min({box[0], box[1], box[2]}) / 2) {
    if (bias.alpha != 0) {
        width_ = 1 / std::sqrt(2 * bias.alpha);
        for (int a = 0; a < 3; ++a) {
            low_[a] = normal_cdf((-box[a] / 2 - bias.x) / width_);
            high_[a] = normal_cdf((box[a] / 2 - bias.x) / width_);
            log_norm_ += std::log(2 * std::sqrt(2 * kPi) * width_ * (high_[a] - low_[a]));
        }
    } else if (bias.decay != 0) {
        radial_weight_ = -std::expm1(-std::max(half_box_ - bias.r_min, 0.0) / bias.decay);
    }
}

double Separations::uniform_share(double crowding) const {
    if (uniform()) return 1;
    const bool bimodal = bias_.alpha != 0;
    const double reach = bimodal ? 4 * std::sqrt(3 * bias_.x * bias_.x + 1.5 / bias_.alpha)
                                 : bias_.r_min + 3 * bias_.decay;
    const double share = std::exp(-crowding * 4 / 3 * kPi * reach * reach * reach) / 2;
    return share > kLeastUniformShare ? share : bimodal ? 0 : kLeastUniformShare;
}

Vec3 Separations::draw(double share, Random random) const {
    if (share == 1 || (share > 0 && random() < share)) return centred_shares(random) * box_;
    if (bias_.alpha == 0) {
        const Vec3 towards = unit_vector(random);
        return (bias_.r_min - bias_.decay * std::log1p(-radial_weight_ * random())) * towards;
    }
    Vec3 d;
    for (int a = 0; a < 3; ++a)
        d[a] = bias_.x + width_ * normal_quantile(low_[a] + (high_[a] - low_[a]) * random());
    for (int a = 0; a < 3; ++a) d[a] *= random() < 0.5 ? -1 : 1;
    return d;
}

double Separations::log_density(const Vec3& d, double share) const {
    const double even = share / product(box_);
    if (bias_.alpha == 0) {
        const double r = std::sqrt(dot(d, d));
        if (share == 1 || r <= bias_.r_min || r >= half_box_) return std::log(even);
        const double shell = 4 * kPi * r * r * bias_.decay * radial_weight_;
        return std::log(even + (1 - share) * std::exp((bias_.r_min - r) / bias_.decay) / shell);
    }
    // Far from both modes, this is too small for anything but its logarithm.
    double nearer = 0, both = 1 - share;
    for (int a = 0; a < 3; ++a) {
        const double along = std::abs(d[a]);
        nearer -= bias_.alpha * (along - bias_.x) * (along - bias_.x);
        both *= 1 + std::exp(-4 * bias_.alpha * along * bias_.x);
    }
    const double near = nearer + std::log(both) - log_norm_;
    return share == 0 ? near : log_add_exp(near, std::log(even));
}

void Candidates::add(const Placed& body) {
    const auto place = place_of(body.id);
    if (const auto gone = std::find(gone_.begin(), gone_.end(), body.id); gone != gone_.end())
        gone_.erase(gone), *place = body;
    else
        listed_.insert(place, body);
}

void Candidates::remove(const Placed& body) {
    if (gone_.size() == kMostGone) closed_up();
    const auto place = place_of(body.id);
    if (place != listed_.end() && place->id == body.id) gone_.push_back(body.id);
}

const Group& Candidates::closed_up() {
    for (int id : gone_) listed_.erase(place_of(id));
    gone_.clear();
    return listed_;
}

Group::iterator Candidates::place_of(int id) {
    return std::partition_point(listed_.begin(), listed_.end(),
                                [id](const Placed& body) { return body.id < id; });
}

Proposal::Proposal(const Species& species, const Vec3& box, const Tilt& tilt)
    : species_(species),
      box_(box),
      tilt_(tilt),
      brick_(box, tilt),
      separations_(species.bias, box),
      volume_(product(box)) {
    if (const auto& w = species.within)
        volume_ = w->radius > 0 ? 4 * kPi / 3 * std::pow(w->radius, 3)
                                : box[0] * box[1] * (w->z_max - w->z_min);
    for (int kind : species.kinds) candidates_[kind];
}

Quaternion Random::orientation() const { return direction<4>(*this); }

bool Proposal::place(Group& group, int others, Random random) const {
    group.resize(species_.kinds.size());
    const auto turn_all = [&] {
        for (Placed& body : group)
            body.orientation = species_.turns ? random.orientation() : Placed{}.orientation;
    };
    const bool aimed = species_.grids[0].running_share;
    if (aimed) turn_all();
    for (size_t i = 0; i < group.size(); ++i) {
        group[i].kind = species_.kinds[i];
        if (i > 0 && !spreads_evenly())
            group[i].position =
                group[0].position + separations_.draw(uniform_share(others), random);
        else if (const auto point = land(i, group[i], random))
            group[i].position = *point;
        else
            return false;
    }
    if (!aimed) turn_all();
    return true;
}

double Proposal::log_placing(const Group& group, int others) const {
    double total = log_landing(0, group[0]);
    for (size_t i = 1; i < group.size(); ++i)
        total += spreads_evenly() ? log_landing(i, group[i])
                                  : log_bias(group[0], group[i], uniform_share(others));
    return total;
}

bool Proposal::pick(Group& group, int present, Random random) {
    for (const auto& [kind, bodies] : candidates_)
        if (std::count(species_.kinds.begin(), species_.kinds.end(), kind) > long(bodies.size()))
            return false;
    group.clear();
    const auto taken = [&](const Placed& body) {
        return std::any_of(group.begin(), group.end(),
                           [&](auto& own) { return own.id == body.id; });
    };
    for (int kind : species_.kinds) {
        const Group& bodies = candidates_[kind].closed_up();
        const auto alike = [&](const Placed& body) { return body.kind == kind; };
        if (group.empty() ||
            (separations_.uniform() && std::none_of(group.begin(), group.end(), alike))) {
            group.push_back(bodies[random.below(bodies.size())]);
            continue;
        }
        const double share = uniform_share(present - members_of_last_kind());
        log_weights_.clear();
        for (const Placed& body : bodies)
            log_weights_.push_back(taken(body) ? -INFINITY : log_bias(group[0], body, share));
        group.push_back(bodies[random.choice(log_weights_)]);
    }
    return true;
}

double Proposal::log_picking(const Group& group, int others) {
    double total = 0;
    for (auto own = group.begin(); own != group.end(); ++own) {
        const Candidates& bodies = candidates_[own->kind];
        const auto alike = [&](const Placed& body) { return body.kind == own->kind; };
        if (own == group.begin() || separations_.uniform()) {
            total -= std::log(bodies.size() + std::count_if(own, group.end(), alike));
            continue;
        }
        const double share = uniform_share(others);
        log_weights_.clear();
        for (auto later = own; later != group.end(); ++later)
            if (alike(*later)) log_weights_.push_back(log_bias(group[0], *later, share));
        bodies.for_each(
            [&](const Placed& body) { log_weights_.push_back(log_bias(group[0], body, share)); });
        total += log_weights_[0] - log_sum_exp(log_weights_);
    }
    return total;
}

bool Proposal::excludes(const Group& group) const {
    for (size_t i = 0; i < group.size(); ++i) {
        if (!inside(group[i].position)) return true;
        for (const auto& [marker, closed] : species_.grids[i].blocked)
            if (closed[cell(marker, group[i])]) return true;
        if (i == 0) continue;
        Vec3 d = group[i].position - group[0].position;
        brick_.reduce(d);
        const double edge = 2 * std::max({std::abs(d[0]), std::abs(d[1]), std::abs(d[2])});
        if (edge * edge * edge < species_.bias.excluded_volume) return true;
    }
    return false;
}

void Proposal::add(const Placed& body) {
    const auto found = candidates_.find(body.kind);
    if (found != candidates_.end() && inside(body.position)) found->second.add(body);
}

void Proposal::remove(const Placed& body) {
    const auto found = candidates_.find(body.kind);
    if (found != candidates_.end()) found->second.remove(body);
}

bool Proposal::inside(const Vec3& point) const {
    if (!species_.within) return true;
    const Within& w = *species_.within;
    Vec3 d = point - w.center;
    brick_.reduce(d);
    return w.radius > 0 ? dot(d, d) <= w.radius * w.radius : w.z_min <= d[2] && d[2] <= w.z_max;
}

std::optional<Vec3> Proposal::land(size_t member, const Placed& body, Random random) const {
    if (const HostGrid& grid = species_.grids[member]; grid.running_share) {
        const auto [nx, ny, nz] = grid.core.cells;
        const double* shares = grid.running_share + 1;
        const auto at = std::lower_bound(shares, shares + nx * ny * nz - 1, random()) - shares;
        Vec3 share{double(at / nz / ny), double(at / nz % ny), double(at % nz)};
        for (int a = 0; a < 3; ++a) {
            const int n = grid.core.cells[a], repeat = grid.core.repeat[a];
            const double u = random() * repeat;
            share[a] = (share[a] + u + std::floor(u) * (n - 1)) / (n * repeat);
        }
        return tilt_.shear(share * box_) - body.turn(grid.core.offset);
    }
    if (!species_.within) return tilt_.shear(centred_shares(random) * box_);
    const Within& w = *species_.within;
    if (w.radius == 0) {
        const Vec3 u{(random() - 0.5) * box_[0], (random() - 0.5) * box_[1],
                     w.z_min + (w.z_max - w.z_min) * random()};
        return 2 * std::abs(u[2]) < box_[2] ? std::optional(tilt_.shear(u)) : std::nullopt;
    }
    const Vec3 towards = unit_vector(random), arm = w.radius * std::cbrt(random()) * towards;
    for (int a = 0; a < 3; ++a)
        if (2 * std::abs(arm[a]) >= box_[a]) return std::nullopt;
    return w.center + arm;
}

double Proposal::log_landing(size_t member, const Placed& body) const {
    const HostGrid& grid = species_.grids[member];
    if (!grid.running_share) return -std::log(volume_);
    const auto [nx, ny, nz] = grid.core.cells;
    const double* before = grid.running_share + cell(grid.core, body);
    return std::log((before[1] - before[0]) * nx * ny * nz / product(box_));
}

size_t Proposal::cell(const Marker& marker, const Placed& body) const {
    Vec3 point = body.position + body.turn(marker.offset);
    for (size_t site = 0; body.shape && site < marker.weights.size(); ++site)
        point += marker.weights[site] * body.shape->arms.at(site);
    const Vec3 u = tilt_.upright(point);
    size_t index = 0;
    for (int a = 0; a < 3; ++a) {
        const int n = marker.cells[a];
        const double copies = u[a] / box_[a] * marker.repeat[a],
                     share = copies - std::floor(copies);
        index = index * n + std::min(static_cast<int>(share * n), n - 1);
    }
    return index;
}

bool Proposal::spreads_evenly() const {
    return (species_.within || species_.grids[0].running_share) && separations_.uniform();
}

double Proposal::uniform_share(int others) const {
    return separations_.uniform_share((others + members_of_last_kind()) / volume_);
}

double Proposal::log_bias(const Placed& first, const Placed& other, double share) const {
    Vec3 d = other.position - first.position;
    brick_.reduce(d);
    return separations_.log_density(d, share);
}

int Proposal::members_of_last_kind() const {
    const auto& kinds = species_.kinds;
    return static_cast<int>(std::count(kinds.begin(), kinds.end(), kinds.back()));
}

}  // namespace h4d

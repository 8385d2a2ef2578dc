// What the loop of instant trials knows of a reaction.
#pragma once
#include <algorithm>
#include <map>
#include <vector>

#include "trials/local_energy.h"

namespace h4d {

// As hoomd_h4d.moves.partner.Partner, of which the first kind of each place must tell it apart.
struct Partner {
    std::vector<std::vector<int>> kinds, offsets;
};

// As hoomd_h4d.moves.reaction.ReactionProtocol.
struct Reaction {
    struct Change {
        int before, after;  // partners
        bool same_shape;    // if not, the body is turned at random
    };

    int product;        // the partner that is counted
    int removes, adds;  // species that no trial exchanges alone, or -1
    std::vector<Change> changes;
};

struct Reactions {
    std::vector<Partner> partners;
    std::vector<Reaction> all;
};

// By the id of a site that reacts: those that it has no pair terms with, and what each keeps of
// Coulomb's law.
using Exclusions = std::multimap<int, std::pair<int, double>>;

// Where each partner is.
class Census {
  public:
    struct Found {
        int id, place;
    };

    explicit Census(const std::vector<Partner>& partners) : found_(partners.size()) {
        for (size_t partner = 0; partner < partners.size(); ++partner)
            for (size_t place = 0; place < partners[partner].kinds.size(); ++place)
                by_kind_.emplace(partners[partner].kinds[place].at(0), std::pair{partner, place});
    }

    const std::vector<Found>& operator[](int partner) const { return found_[partner]; }

    void change(const Placed& body, int sign) {
        for (auto [it, end] = by_kind_.equal_range(body.kind); it != end; ++it) {
            std::vector<Found>& all = found_[it->second.first];
            if (sign > 0) {
                all.push_back({body.id, it->second.second});
                continue;
            }
            *std::find_if(all.begin(), all.end(), [&](Found f) { return f.id == body.id; }) =
                all.back();
            all.pop_back();
        }
    }

  private:
    std::multimap<int, std::pair<int, int>> by_kind_;  // a partner and a place
    std::vector<std::vector<Found>> found_;
};

}  // namespace h4d

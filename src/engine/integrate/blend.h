// Bodies that change in place during a flight. Each gets a kind of its own, whose charges and pair
// forces go in a straight line from those of one kind to those of another.
#pragma once
#include "system/bodies.h"

namespace h4d {

struct Changing {
    int body;
    int top, bottom;  // its kinds at the two ends of the path
    // Whether each site turns into its counterpart. If not, one set fades as the other appears.
    bool alike;
};

class Blend {
  public:
    // Adds the kinds to `potential`, and gives them to the bodies.
    Blend(Potential& potential, Bodies& bodies, const std::vector<Changing>& changing);

    // From 0 at the top to 1 at the bottom. A table cannot be mixed, so it is exchanged half way.
    void set(double share);
    const std::vector<int>& bodies() const { return bodies_; }

  private:
    struct End {
        Site site;
        NineThree wall;
    };
    struct Mixed {
        int kind, place;
        End top, bottom;
    };

    std::vector<End> ends(int kind) const;
    void add_site(int kind, const End& top, const End& bottom);

    Potential& potential_;
    const PairForces plain_;
    std::vector<int> bodies_;
    std::vector<Mixed> sites_;
    std::vector<std::pair<int, int>> classes_;  // the plain ones that each class lies between
};

}  // namespace h4d

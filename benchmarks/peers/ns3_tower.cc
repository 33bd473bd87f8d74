// The tower case of mesh.py on the ns-3 scheduler: mesh.toml under one shared source, with small
// batteries that restart. There is an event for each switch, packet, hop, death and return, and
// routes are found again when next needed after a change. Usage: ns3_tower DAYS.
#include <algorithm>
#include <cmath>
#include <cstdio>
#include <ctime>
#include <vector>

#include "ns3/core-module.h"

using namespace ns3;

constexpr int SIDE = 10, N = SIDE * SIDE, SINK = 44;
constexpr long SLEEP = 20, PERIOD = 6000;
constexpr long GAIN = 5000, TRICKLE = 2500, COST = 1000, LEAK = 100, SEND = 100000, RECEIVE = 90000;
constexpr long CAPACITY = 2000000, RESTART = 1000000;  // nJ
constexpr double Q = 1.0 / 3000, P = Q * 0.4 / 0.6;

struct Mote {
    long level = CAPACITY / 2, at = 0, wake = 0;
    bool up = true;
    int parent = -1;
    std::vector<int> neighbours;
    EventId change;
};

std::vector<Mote> motes(N);
Ptr<UniformRandomVariable> draw;
bool good, stale = true;
long spell_end, created, delivered, sent, outages;

long Slot() { return Simulator::Now().GetTimeStep(); }

void Advance(Mote& m) {
    const long now = Slot(), from = std::max(m.at, m.wake), awake = std::max(0L, now - from);
    m.level -= LEAK * (now - m.at);
    if (!m.up) {
        m.level += good * TRICKLE * (now - m.at);
    } else if (good) {
        m.level += GAIN * awake;
    } else if (awake) {
        const long probes = (awake + SLEEP) / (SLEEP + 1);
        m.level -= COST * probes;
        m.wake = from + probes * (SLEEP + 1);
    }
    m.level = std::clamp(m.level, 0L, CAPACITY);
    m.at = now;
}

void Change(int i);

// A death or a return is put in the queue only if it falls within the present spell.
void Foresee(int i) {
    Mote& m = motes[i];
    if (m.up && good && m.level > SLEEP * LEAK) return m.change.Cancel();
    const long wait = m.up   ? m.level * (SLEEP + 1) / (COST + LEAK * (SLEEP + 1))
                      : good ? (RESTART - m.level) / (TRICKLE - LEAK) + 1
                             : spell_end;
    m.change.Cancel();
    if (Slot() + wait < spell_end) m.change = Simulator::Schedule(TimeStep(wait), &Change, i);
}

void Change(int i) {
    Mote& m = motes[i];
    Advance(m);
    if (m.up) m.level = 0, outages++;
    m.up = !m.up;
    m.wake = Slot();
    stale = true;
    Foresee(i);
}

void Switch() {
    for (auto& m : motes) Advance(m);
    good = !good;
    spell_end = Slot() + 1 + long(std::log(1 - draw->GetValue()) / std::log(1 - (good ? P : Q)));
    for (int i = 0; i < N; i++)
        if (i != SINK) Foresee(i);
    Simulator::Schedule(TimeStep(spell_end - Slot()), &Switch);
}

void Route() {
    std::vector<int> hops(N, -1), open{SINK};
    hops[SINK] = 0;
    for (auto& m : motes) m.parent = -1;
    for (size_t at = 0; at < open.size(); at++)
        for (int j : motes[open[at]].neighbours) {
            if (!motes[j].up) continue;
            if (hops[j] < 0) hops[j] = hops[open[at]] + 1, open.push_back(j);
            if (hops[j] > hops[open[at]] && (motes[j].parent < 0 || open[at] < motes[j].parent))
                motes[j].parent = open[at];
        }
    stale = false;
}

bool Pay(int i, long cost) {
    Mote& m = motes[i];
    Advance(m);
    m.level -= cost;
    const bool paid = m.level >= 0;
    if (m.level <= 0) m.level = 0, Change(i);
    else Foresee(i);
    return paid;
}

void Hop(int i) {
    if (stale) Route();
    const int to = motes[i].parent;
    if (!motes[i].up || to < 0 || !Pay(i, SEND)) return;
    sent++;
    if (to == SINK) delivered++;
    else if (Pay(to, RECEIVE)) Simulator::Schedule(TimeStep(1), &Hop, to);
}

void Sense(int i) {
    if (motes[i].up) created++, Hop(i);
    Simulator::Schedule(TimeStep(PERIOD), &Sense, i);
}

int main(int, char** argv) {
    const std::clock_t start = std::clock();
    draw = CreateObject<UniformRandomVariable>();
    for (int i = 0; i < N; i++) {
        for (int j = 0; j < N; j++)
            if (i != j && std::abs(i / SIDE - j / SIDE) <= 1 && std::abs(i % SIDE - j % SIDE) <= 1)
                motes[i].neighbours.push_back(j);
        if (i != SINK) Simulator::Schedule(TimeStep(draw->GetInteger(0, PERIOD - 1)), &Sense, i);
    }
    good = draw->GetValue() >= 0.6;
    Switch();
    Simulator::Stop(TimeStep(long(std::atof(argv[1]) * 864000)));
    Simulator::Run();
    std::printf("{\"seconds\": %.4f, \"created\": %ld, \"delivered\": %ld, \"sent\": %ld, \"outages\": %ld}\n",
                double(std::clock() - start) / CLOCKS_PER_SEC, created, delivered, sent, outages);
    Simulator::Destroy();
}

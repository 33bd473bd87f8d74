// The lone nodes of engines.py on the ns-3 scheduler: an event for each switch and packet, with the
// battery brought up to date in closed form. Usage: ns3_nodes NODES SLOTS. Prints the seconds, and
// the mean packets and final level.
#include <algorithm>
#include <chrono>
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <vector>

#include "ns3/core-module.h"

using namespace ns3;

constexpr double P = 3.0 / 70, Q = 0.1;
constexpr long SLEEP = 3, CAPACITY = 1000, PERIOD = 100, PACKET = 40, RESERVE = 20, QUEUE = 8;
const double GOOD_SCALE = 1 / std::log(1 - P), BAD_SCALE = 1 / std::log(1 - Q);
Ptr<UniformRandomVariable> draw;

struct Sensor {
    bool good = draw->GetValue() < Q / (P + Q);
    long level = 500, at = 0, wake = 0, queue = 0, sent = 0;
    EventId retry;

    void Advance() {
        const long now = Simulator::Now().GetTimeStep(), from = std::max(at, wake);
        at = now;
        if (now <= from || level <= 0) return;
        if (good) {
            level = std::min(CAPACITY, level + now - from);
        } else {
            const long probes = (now - from + SLEEP) / (SLEEP + 1);
            level = std::max(0L, level - probes);
            wake = from + probes * (SLEEP + 1);
        }
    }

    void Hold() {
        const long slots = 1 + long(std::log(1 - draw->GetValue()) * (good ? GOOD_SCALE : BAD_SCALE));
        Simulator::Schedule(TimeStep(slots), &Sensor::Switch, this);
    }

    void Switch() {
        Advance();
        good = !good;
        if (queue) Send();
        if (level > 0) Hold();
    }

    void Sense() {
        queue = std::min(queue + 1, QUEUE);
        Send();
        if (level > 0) Simulator::Schedule(TimeStep(PERIOD), &Sensor::Sense, this);
    }

    void Send() {
        Advance();
        for (; queue && level >= PACKET + RESERVE; --queue, ++sent) level -= PACKET;
        if (!queue || level <= 0) return;
        retry.Cancel();
        const long wait = std::max(wake - at, 0L) + PACKET + RESERVE - level;
        if (good) retry = Simulator::Schedule(TimeStep(wait), &Sensor::Send, this);
    }
};

int main(int, char** argv) {
    const long count = std::atol(argv[1]), slots = std::atol(argv[2]);
    const auto began = std::chrono::steady_clock::now();
    draw = CreateObject<UniformRandomVariable>();
    double sent = 0, level = 0;
    // The nodes do not meet, so each has the scheduler to itself, which keeps its queue short.
    for (long node = 0; node < count; node++) {
        Sensor sensor;
        sensor.Hold();
        Simulator::Schedule(TimeStep(PERIOD), &Sensor::Sense, &sensor);
        Simulator::Stop(TimeStep(slots + 1));
        Simulator::Run();
        sensor.Advance();
        sent += sensor.sent;
        level += sensor.level;
        Simulator::Destroy();
    }
    const std::chrono::duration<double> spent = std::chrono::steady_clock::now() - began;
    std::printf("%f %f %f\n", spent.count(), sent / count, level / count);
}

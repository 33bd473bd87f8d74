// The first benchmark on the ns-3 scheduler: one event for each node and slot, and no network
// stack. Usage: ns3_nodes NODES SLOTS. Prints the seconds, and the mean packets and final level.
#include <algorithm>
#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <vector>

#include "ns3/core-module.h"

using namespace ns3;

constexpr double P = 3.0 / 70, Q = 0.1;
constexpr int SLEEP = 3, CAPACITY = 1000, PERIOD = 100, PACKET = 40, RESERVE = 20, QUEUE = 8;

struct Sensor {
    Ptr<UniformRandomVariable> random = CreateObject<UniformRandomVariable>();
    bool good = random->GetValue() < Q / (P + Q);
    int level = 500, sleep = 0, queue = 0;
    long slot = 0, sent = 0;

    void Step(long slots, Time length) {
        if (random->GetValue() < (good ? P : Q)) good = !good;
        if (sleep > 0) {
            --sleep;
        } else if (good) {
            level = std::min(level + 1, CAPACITY);
        } else {
            --level;
            sleep = SLEEP;
        }
        if (++slot % PERIOD == 0) queue = std::min(queue + 1, QUEUE);
        if (queue > 0 && level - PACKET >= RESERVE) {
            level -= PACKET;
            --queue;
            ++sent;
        }
        if (level > 0 && slot < slots) Simulator::Schedule(length, &Sensor::Step, this, slots, length);
    }
};

int main(int, char** argv) {
    const long count = std::atol(argv[1]), slots = std::atol(argv[2]);
    const auto began = std::chrono::steady_clock::now();
    std::vector<Sensor> sensors(count);
    for (auto& sensor : sensors) Simulator::ScheduleNow(&Sensor::Step, &sensor, slots, MilliSeconds(100));
    Simulator::Run();
    Simulator::Destroy();
    const std::chrono::duration<double> spent = std::chrono::steady_clock::now() - began;
    double sent = 0, level = 0;
    for (const auto& sensor : sensors) {
        sent += sensor.sent;
        level += sensor.level;
    }
    std::printf("%f %f %f\n", spent.count(), sent / count, level / count);
}

// One cell for each operator. They stop in every TTI to ask whom to serve.
#pragma once

#include <chrono>

#include "cell.h"

class Pool {
 public:
  explicit Pool(Wire& wire) : wire_(wire) {
    const size_t cells = wire_.Number(), users = wire_.Number();
    const double doppler_hz = wire_.Number(), window_ttis = wire_.Number();
    const double load_bps = wire_.Number();
    const auto loss_db = wire_.Take<double>(cells * users);

    uint32_t sounding_ms = 40;
    while (sounding_ms <= 2 * users) sounding_ms *= 2;
    region_.Found(wire_, 80 + 5 * users, sounding_ms);
    for (size_t user = 0; user < users; user++) region_.queues.emplace_back(load_bps, user);
    for (size_t index = 0; index < cells; index++) {
      Cell& cell = cells_.emplace_back(index, index, region_);
      cell.SetWindow(window_ttis);
      for (size_t user = 0, link = index * users; user < users; user++, link++) {
        if (!std::isfinite(loss_db[link])) continue;
        const auto place = cell.Attach(user)->GetMobility();
        region_.fading->Draw(place, doppler_hz, users + link);
        region_.fading->SetLoss(place, loss_db[link]);
      }
    }
    region_.AwaitUsers(wire_);
    for (Cell& cell : cells_) cell.Listen();
    region_.RunUntil(0);
  }

  void Run() {
    for (Cell& cell : cells_)
      cell.Hold([this] {
        if (++waiting_ % cells_.size() == 0) Exchange();
      });
    resumed_ = Clock::now();
    ns3::Simulator::Run();
  }

 private:
  using Clock = std::chrono::steady_clock;

  void Exchange() {
    const size_t cells = cells_.size(), users = region_.queues.size();
    std::vector<uint32_t> rates_bps(cells * kRbgs * users), cqi(cells * users), backlog_bits;
    for (size_t cell = 0; cell < cells; cell++)
      cells_[cell].Describe(&rates_bps[cell * kRbgs * users], &cqi[cell * users]);
    for (UserQueue& queue : region_.queues) {
      queue.Fill(region_.Tti());
      backlog_bits.push_back(queue.Bytes() * 8);
    }
    busy_ += Clock::now() - resumed_;
    wire_.Put(busy_.count());
    wire_.Put(static_cast<uint32_t>(region_.arrivals.size()));
    wire_.Put(rates_bps);
    wire_.Put(cqi);
    wire_.Put(backlog_bits);
    wire_.Put(region_.arrivals);
    wire_.Flush();
    region_.arrivals.clear();
    const auto chosen = wire_.Take<int32_t>(cells * kRbgs);
    resumed_ = Clock::now();
    // The cells take turns to draw first on the queues.
    for (size_t turn = 0; turn < cells; turn++) {
      const size_t cell = (region_.Tti() + turn) % cells;
      cells_[cell].Serve(&chosen[cell * kRbgs]);
    }
  }

  Wire& wire_;
  Region region_;
  std::deque<Cell> cells_;
  size_t waiting_ = 0;
  Clock::time_point resumed_;
  std::chrono::duration<double> busy_{0};
};

// Several cells for each operator, under ns-3's PF alone. They stop after each slot to ask which
// files are on which cell.
//
// ns-3 has no handover between operators, and attaches users only slowly. So each cell keeps some
// devices attached, which hear nothing while they are spare. A file takes one, with its own
// channel, for as long as it is on that cell, and is served once the cell has had its first CQI.
// What has not arrived when HARQ must have ended is queued again, as acknowledged RLC would do.
#pragma once

#include <list>
#include <utility>

#include "cell.h"

class City {
 public:
  explicit City(Wire& wire) : wire_(wire) {
    const size_t operators = wire_.Number();
    own_cells_ = wire_.Number();
    slot_ttis_ = wire_.Number();
    harq_ttis_ = wire_.Number();
    region_.lte->SetAttribute("AnrEnabled", ns3::BooleanValue(false));
    region_.Found(wire_, 160, 320);
    for (size_t cell = 0; cell < operators * own_cells_; cell++)
      cells_.emplace_back(cell, cell / own_cells_, region_);
    spare_.resize(cells_.size());
    for (size_t cell = 0; cell < cells_.size(); cell++)
      for (size_t count = 0; count < kDevices; count++) {
        spare_[cell].push_back(devices_.size());
        devices_.push_back({cells_[cell].Attach(devices_.size())});
        SetLosses(devices_.back(), cell, std::vector<double>(own_cells_, kUnheardDb));
      }
    region_.queues.resize(devices_.size());
    region_.AwaitUsers(wire_);
    for (Cell& cell : cells_) cell.Listen();
    for (Device& device : devices_) Channel().RemoveRx(device.receiver);
    region_.RunUntil(0);
  }

  void Run() {
    const std::vector<int32_t> anyone(kRbgs, kAnyone);
    for (Cell& cell : cells_) cell.Hold([&cell, &anyone] { cell.Serve(anyone.data()); });
    region_.on_cqi = [this](uint32_t device) {
      File* file = devices_[device].file;
      if (file && !std::exchange(file->is_heard, true))
        region_.queues[device].Push(file->bytes, tti_);
    };
    region_.on_airtime = [this](uint32_t device, uint32_t rbgs) {
      if (File* file = devices_[device].file) outcomes_[file->row].rbgs += rbgs;
    };
    region_.on_sent = [this](uint32_t device, uint32_t bytes) {
      devices_[device].file->on_air[tti_] = bytes;
    };
    for (;;) PlaySlot();
  }

 private:
  static constexpr size_t kDevices = 8;  // of a cell; more files than that wait their turn
  static constexpr int64_t kRestTtis = 10;  // for the reports of a device's last file to come in
  static constexpr double kUnheardDb = 200;

  struct Order {
    double key, cell, first_tti, bytes, doppler_hz;
  };

  struct Outcome {
    uint32_t rbgs, end_tti;  // 0 if it has not ended
  };

  // A file, while it is on one cell.
  struct File {
    Order order;
    int64_t from_tti = 0;
    uint32_t bytes = 0, row = 0;  // that have yet to arrive; in this slot's orders
    std::vector<double> loss_db;  // from each cell of that operator
    int device = -1;
    bool is_heard = false;
    std::map<int64_t, uint32_t> on_air;  // bytes, by the TTI in which they were sent
  };

  struct Device {
    ns3::Ptr<ns3::SpectrumPhy> receiver;
    File* file = nullptr;
    int64_t rested_tti = 0;
  };

  ns3::SpectrumChannel& Channel() { return *region_.lte->GetDownlinkSpectrumChannel(); }

  void PlaySlot() {
    TakeOrders();
    std::vector<Arrival> arrivals;
    for (int64_t played = 1; played <= slot_ttis_; played++, tti_++) {
      for (File& file : files_) file.device < 0 ? Connect(file) : Resend(file);
      region_.RunUntil(tti_ + 1);
      for (Arrival arrival : std::exchange(region_.arrivals, {})) {
        File* file = devices_[arrival.user].file;
        if (!file || !file->on_air.erase(arrival.sent_tti)) continue;
        arrival.user = file->row;
        arrivals.push_back(arrival);
        file->bytes -= arrival.bits / 8;
        if (!file->bytes) outcomes_[file->row].end_tti = played;
      }
      Drop([](const File& file) { return !file.bytes; });
      wire_.EndIfClosed();
    }
    wire_.Put(static_cast<uint32_t>(arrivals.size()));
    wire_.Put(outcomes_);
    wire_.Put(arrivals);
    wire_.Flush();
  }

  // A file that has moved has a new key. What was on the air for it is lost.
  void TakeOrders() {
    const auto orders = wire_.Take<Order>(wire_.Number());
    std::map<double, File*> known;
    for (File& file : files_) known[file.order.key] = &file;
    for (uint32_t row = 0; row < orders.size(); row++) {
      const Order& order = orders[row];
      const auto found = known.extract(order.key);
      File& file = found ? *found.mapped() : files_.emplace_back();
      file.order = order;
      file.from_tti = tti_ + order.first_tti;
      file.bytes = order.bytes;
      file.row = row;
      file.loss_db = wire_.Take<double>(own_cells_);
      if (file.device >= 0) SetLosses(devices_[file.device], order.cell, file.loss_db);
    }
    Drop([&known](const File& file) { return known.count(file.order.key); });
    outcomes_.assign(orders.size(), {});
  }

  void Connect(File& file) {
    auto& spare = spare_.at(file.order.cell);
    if (tti_ < file.from_tti || spare.empty() || tti_ < devices_[spare.front()].rested_tti) return;
    file.device = spare.front();
    spare.pop_front();
    Device& device = devices_[file.device];
    device.file = &file;
    region_.fading->Draw(device.receiver->GetMobility(), file.order.doppler_hz, file.order.key);
    SetLosses(device, file.order.cell, file.loss_db);
    Channel().AddRx(device.receiver);
  }

  void Resend(File& file) {
    const auto oldest = file.on_air.begin();
    if (oldest == file.on_air.end() || tti_ < oldest->first + harq_ttis_) return;
    region_.queues[file.device].Push(oldest->second, oldest->first);
    file.on_air.erase(oldest);
  }

  void Drop(std::function<bool(const File&)> is_over) {
    for (const File& file : files_) {
      if (file.device < 0 || !is_over(file)) continue;
      Device& device = devices_[file.device];
      device = {device.receiver, nullptr, tti_ + kRestTtis};
      Channel().RemoveRx(device.receiver);
      region_.queues[file.device] = {};
      spare_[file.order.cell].push_back(file.device);
    }
    files_.remove_if(is_over);
  }

  void SetLosses(const Device& device, size_t own, const std::vector<double>& loss_db) {
    const auto place = device.receiver->GetMobility();
    for (size_t index = 0, cell = own - own % own_cells_; index < own_cells_; index++, cell++)
      cell == own ? region_.fading->SetLoss(place, loss_db[index])
                  : region_.fading->SetInterferer(place, cells_[cell].Place(), loss_db[index]);
  }

  Wire& wire_;
  Region region_;
  size_t own_cells_;  // of each operator
  int64_t slot_ttis_, harq_ttis_, tti_ = 0;
  std::deque<Cell> cells_;
  std::vector<Device> devices_;  // the region's users
  std::vector<std::deque<uint32_t>> spare_;  // [cells]: the longest rested first
  std::list<File> files_;  // in the order in which they came
  std::vector<Outcome> outcomes_;
};

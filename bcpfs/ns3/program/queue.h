// A user's downlink queue. It is at the user's home, and every cell that serves it draws on it.
#pragma once

#include <ns3/random-variable-stream.h>

#include <deque>

class UserQueue {
 public:
  struct Taken {
    uint32_t bytes;
    double waited_ms;  // the mean over those bytes
  };

  // It holds only what is given to `Push`.
  UserQueue() = default;

  // Poisson arrivals of `load_bps`, or a full buffer if that is 0.
  UserQueue(double load_bps, int64_t stream) : is_full_(load_bps == 0) {
    if (is_full_) return;
    mean_gap_ms_ = kPacketBytes * 8000 / load_bps;
    gaps_ = ns3::CreateObject<ns3::ExponentialRandomVariable>();
    gaps_->SetStream(stream);
    next_ms_ = gaps_->GetValue(mean_gap_ms_, 0);
  }

  // Packets that find the queue at its bound are dropped.
  void Fill(double now_ms) {
    for (; !is_full_ && next_ms_ <= now_ms; next_ms_ += gaps_->GetValue(mean_gap_ms_, 0))
      if (packets_.size() < kMaxPackets) Push(kPacketBytes, next_ms_);
  }

  void Push(uint32_t bytes, double arrival_ms) {
    packets_.push_back({bytes, arrival_ms});
    bytes_ += bytes;
  }

  uint32_t Bytes() const { return is_full_ ? kMaxPackets * kPacketBytes : bytes_; }

  Taken Take(uint32_t most, double now_ms) {
    const uint32_t bytes = std::min(most, Bytes());
    double waited_ms = 0;
    for (uint32_t left = is_full_ ? 0 : bytes; left;) {
      Packet& first = packets_.front();
      const uint32_t part = std::min(left, first.bytes);
      waited_ms += (now_ms - first.arrival_ms) * part / bytes;
      left -= part;
      bytes_ -= part;
      first.bytes -= part;
      if (!first.bytes) packets_.pop_front();
    }
    return {bytes, waited_ms};
  }

 private:
  static constexpr uint32_t kPacketBytes = 1200, kMaxPackets = 1000;

  struct Packet {
    uint32_t bytes;  // that are left of it
    double arrival_ms;
  };

  bool is_full_ = false;
  double mean_gap_ms_ = 0, next_ms_ = 0;
  ns3::Ptr<ns3::ExponentialRandomVariable> gaps_;
  std::deque<Packet> packets_;
  uint32_t bytes_ = 0;
};

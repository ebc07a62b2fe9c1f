// Each downlink's channel: a path loss, and a tapped delay line of ns-3's Jakes processes.
// Other cells on the carrier arrive at their mean power.
#pragma once

#include <ns3/double.h>
#include <ns3/jakes-propagation-loss-model.h>
#include <ns3/mobility-model.h>
#include <ns3/simulator.h>
#include <ns3/spectrum-propagation-loss-model.h>
#include <ns3/spectrum-signal-parameters.h>

#include <complex>
#include <map>

struct Tap {
  double delay_s, power;
};

class Fading : public ns3::SpectrumPropagationLossModel {
 public:
  using Place = ns3::Ptr<const ns3::MobilityModel>;

  // A link loses nothing before `from`, so that every user attaches, however weak.
  Fading(std::vector<Tap> taps, int blocks, ns3::Time from) : taps_(taps.size()), from_(from) {
    for (int block = 0; block < blocks; block++)
      for (const Tap& tap : taps)  // A Jakes process has a mean power of 2.
        turns_.push_back(std::polar(sqrt(tap.power / 2), -2 * M_PI * 180e3 * block * tap.delay_s));
  }

  // A link draws on a stream of its own, so it fades alike whichever other links exist.
  void Draw(Place receiver, double doppler_hz, int64_t stream) {
    auto source = ns3::CreateObject<ns3::JakesPropagationLossModel>();
    source->AssignStreams(stream);
    Path& path = paths_[ns3::PeekPointer(receiver)];
    path.taps.clear();
    for (size_t tap = 0; tap < taps_; tap++) {
      path.taps.push_back(ns3::CreateObjectWithAttributes<ns3::JakesProcess>(
          "DopplerFrequencyHz", ns3::DoubleValue(doppler_hz)));
      path.taps.back()->SetPropagationLossModel(source);
    }
  }

  void SetLoss(Place receiver, double loss_db) {
    paths_[ns3::PeekPointer(receiver)].mean_gain = pow(10, -loss_db / 10);
  }

  void SetInterferer(Place receiver, Place sender, double loss_db) {
    paths_[ns3::PeekPointer(receiver)].interferers[ns3::PeekPointer(sender)] =
        pow(10, -loss_db / 10);
  }

 private:
  struct Path {
    double mean_gain = 1;
    std::map<const ns3::MobilityModel*, double> interferers;  // their gains
    std::vector<ns3::Ptr<ns3::JakesProcess>> taps;
    int64_t sampled_ms = -1;
    std::vector<double> gains;  // [resource blocks]
  };

  ns3::Ptr<ns3::SpectrumValue> DoCalcRxPowerSpectralDensity(
      ns3::Ptr<const ns3::SpectrumSignalParameters> signal, Place sender,
      Place receiver) const override {
    auto power = signal->psd->Copy();
    Path& path = paths_.at(ns3::PeekPointer(receiver));
    const auto interferer = path.interferers.find(ns3::PeekPointer(sender));
    if (interferer != path.interferers.end()) {
      *power *= interferer->second;
      return power;
    }
    if (ns3::Simulator::Now() < from_) return power;
    if (path.sampled_ms != ns3::Simulator::Now().GetMilliSeconds()) Sample(path);
    for (size_t block = 0; block < path.gains.size(); block++) (*power)[block] *= path.gains[block];
    return power;
  }

  // Later versions of ns-3 require it, and 3.37 has none to override. `Draw` sets the streams.
  int64_t DoAssignStreams(int64_t) { return 0; }

  void Sample(Path& path) const {
    std::vector<std::complex<double>> now;
    for (const auto& tap : path.taps) now.push_back(tap->GetComplexGain());
    path.sampled_ms = ns3::Simulator::Now().GetMilliSeconds();
    path.gains.clear();
    for (auto turn = turns_.begin(); turn != turns_.end();) {
      std::complex<double> sum;
      for (const auto& gain : now) sum += gain * *turn++;
      path.gains.push_back(path.mean_gain * std::norm(sum));
    }
  }

  size_t taps_;
  ns3::Time from_;
  std::vector<std::complex<double>> turns_;  // [resource blocks, taps]
  mutable std::map<const ns3::MobilityModel*, Path> paths_;
};

// What the cells share: the channel, the users' queues and the time.
#pragma once

#include <ns3/boolean.h>
#include <ns3/config.h>
#include <ns3/lte-helper.h>
#include <ns3/propagation-loss-model.h>
#include <ns3/rng-seed-manager.h>
#include <ns3/spectrum-channel.h>
#include <ns3/string.h>
#include <ns3/uinteger.h>

#include "fading.h"
#include "queue.h"
#include "scheduler.h"
#include "wire.h"

constexpr int kBlocks = 25, kBlocksPerRbg = 2, kRbgs = kBlocks / kBlocksPerRbg;

// An RLC PDU that reached its user.
struct Arrival {
  uint32_t cell, user, sent_tti, bits, mcs;
  float delay_ms;
};

struct Region {
  // Users have `attach_ms` to attach, and each needs a place of its own in `sounding_ms`.
  void Found(Wire& wire, int64_t attach_ms, uint32_t sounding_ms) {
    using ns3::Config::SetDefault;
    ns3::RngSeedManager::SetRun(wire.Number());
    const int64_t cqi_period_ms = wire.Number();
    const auto taps = wire.Take<Tap>(wire.Number());
    // ns-3 reports in the first TTI that is more than this after its last report.
    SetDefault("ns3::LteUePhy::DownlinkCqiPeriodicity",
               ns3::TimeValue(ns3::MilliSeconds(cqi_period_ms - 1)));
    SetDefault("ns3::LteEnbRrc::SrsPeriodicity", ns3::UintegerValue(sounding_ms));
    SetDefault("ns3::LteEnbRrc::EpsBearerToRlcMapping", ns3::StringValue("RlcUmAlways"));
    // Without a core network, a user whose link has failed could not come back.
    SetDefault("ns3::LteUePhy::EnableRlfDetection", ns3::BooleanValue(false));

    attached = ns3::MilliSeconds(attach_ms);
    start_ms = attach_ms + cqi_period_ms + 18;  // by when a CQI of the faded channel is in
    lte->SetPathlossModelType(ns3::MatrixPropagationLossModel::GetTypeId());
    lte->SetPathlossModelAttribute("DefaultLoss", ns3::DoubleValue(0));
    lte->SetSchedulerType(TappedPf::GetTypeId().GetName());
    lte->SetFfrAlgorithmType(Gate::GetTypeId().GetName());
    lte->SetEnbDeviceAttribute("DlBandwidth", ns3::UintegerValue(kBlocks));
    lte->Initialize();
    fading = ns3::CreateObject<Fading>(taps, kBlocks, attached);
    lte->GetDownlinkSpectrumChannel()->AddSpectrumPropagationLossModel(fading);
  }

  void AwaitUsers(Wire& wire) const {
    while (ns3::Simulator::Now() < attached) {
      wire.EndIfClosed();
      ns3::Simulator::Stop(ns3::MilliSeconds(1));
      ns3::Simulator::Run();
    }
  }

  // Stops just before that TTI is scheduled.
  void RunUntil(int64_t tti) const {
    const auto end = ns3::MilliSeconds(start_ms + tti) - ns3::NanoSeconds(1);
    ns3::Simulator::Stop(end - ns3::Simulator::Now());
    ns3::Simulator::Run();
  }

  int64_t Tti() const { return ns3::Simulator::Now().GetMilliSeconds() - start_ms; }

  ns3::Ptr<ns3::LteHelper> lte = ns3::CreateObject<ns3::LteHelper>();
  ns3::Ptr<Fading> fading;
  ns3::Time attached;
  int64_t start_ms;
  std::vector<UserQueue> queues;  // [users]
  std::vector<Arrival> arrivals;
  std::function<void(uint32_t user)> on_cqi = [](auto...) {};
  std::function<void(uint32_t user, uint32_t rbgs)> on_airtime = [](auto...) {};
  std::function<void(uint32_t user, uint32_t bytes)> on_sent = [](auto...) {};  // but not repeats
};

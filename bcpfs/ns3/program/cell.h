// An LTE cell on its operator's carrier, with a device for each user that it may serve.
#pragma once

#include <ns3/component-carrier-enb.h>
#include <ns3/constant-position-mobility-model.h>
#include <ns3/lte-amc.h>
#include <ns3/lte-enb-net-device.h>
#include <ns3/lte-enb-rrc.h>
#include <ns3/lte-radio-bearer-info.h>
#include <ns3/lte-rlc.h>
#include <ns3/lte-spectrum-phy.h>
#include <ns3/lte-ue-net-device.h>
#include <ns3/lte-ue-phy.h>
#include <ns3/lte-ue-rrc.h>
#include <ns3/object-map.h>

#include <array>
#include <bit>
#include <set>

#include "region.h"

constexpr int32_t kAnyone = -2;  // in place of a user: ns-3's PF chooses

class Cell : ns3::LteRlcSapUser {
 public:
  Cell(uint32_t index, uint32_t band, Region& region) : index_(index), band_(band), region_(region) {
    region.lte->SetEnbDeviceAttribute("DlEarfcn", ns3::UintegerValue(Earfcn()));
    region.lte->SetEnbDeviceAttribute("UlEarfcn", ns3::UintegerValue(18000 + Earfcn()));
    station_ = region.lte->InstallEnbDevice(NewNode()).Get(0)->GetObject<ns3::LteEnbNetDevice>();
    auto carrier = ns3::DynamicCast<ns3::ComponentCarrierEnb>(station_->GetCcMap().at(0));
    pf_ = ns3::DynamicCast<TappedPf>(carrier->GetFfMacScheduler());
    gate_ = ns3::DynamicCast<Gate>(carrier->GetFfrAlgorithm());
    auto amc = ns3::CreateObject<ns3::LteAmc>();
    for (int cqi = 1; cqi < 16; cqi++)
      rbg_rate_bps_[cqi] =
          amc->GetDlTbSizeFromMcs(amc->GetMcsFromCqi(cqi), kRbgs * kBlocksPerRbg) * 1000 / kRbgs;
  }

  void SetWindow(double ttis) { WindowTtis(*pf_) = ttis; }

  Fading::Place Place() const { return station_->GetNode()->GetObject<ns3::MobilityModel>(); }

  // Gives the device's receiver.
  ns3::Ptr<ns3::SpectrumPhy> Attach(uint32_t user) {
    auto node = NewNode();
    auto& lte = *region_.lte;
    lte.SetUeDeviceAttribute("DlEarfcn", ns3::UintegerValue(Earfcn()));
    auto device = lte.InstallUeDevice(node).Get(0)->GetObject<ns3::LteUeNetDevice>();
    device->GetRrc()->SetUseRlcSm(false);
    lte.Attach(device, station_);
    lte.ActivateDataRadioBearer(device, ns3::EpsBearer(ns3::EpsBearer::NGBR_VIDEO_TCP_DEFAULT));
    devices_[user] = device;
    return device->GetPhy()->GetDlSpectrumPhy();
  }

  // Call it once the users have attached.
  void Listen() {
    for (auto& [user, device] : devices_) {
      auto receiver = RlcOf(device->GetRrc());
      const uint16_t rnti = device->GetRrc()->GetRnti();
      links_[rnti].user = user;
      links_[rnti].sender = RlcOf(station_->GetRrc()->GetUeManager(rnti));
      receiver->SetLteRlcSapUser(this);
      receiver->TraceConnectWithoutContext("RxPDU", ns3::MakeCallback(&Cell::Arrived, this));
    }
    pf_->on_cqi = [this](const auto& report) { Heard(report); };
    pf_->on_allocation = [this](const auto& allocation) { Allocated(allocation); };
  }

  // From now on each TTI waits for `Serve`, and `on_waiting` says so.
  void Hold(std::function<void()> on_waiting) {
    pf_->on_trigger = [this, on_waiting](const Trigger& trigger) {
      trigger_ = trigger;
      on_waiting();
    };
    gate_->admits = [this](int rbg, uint16_t rnti) {
      return chosen_[rbg] == kAnyone || chosen_[rbg] == static_cast<int32_t>(links_.at(rnti).user);
    };
  }

  // Fills rates [RBGs, users] and wideband CQIs [users]. HARQ goes first: a repeat takes its RBGs
  // again, and its user gets nothing new, so those rates stay 0.
  void Describe(uint32_t* rates_bps, uint32_t* wideband_cqi) const {
    uint32_t taken = 0;
    std::set<uint16_t> repeating;
    for (const auto& feedback : trigger_.m_dlInfoList) {
      const Block& block = links_.at(feedback.m_rnti).blocks.at(feedback.m_harqProcessId);
      if (feedback.m_harqStatus.at(0) == ns3::DlInfoListElement_s::NACK && block.repeats < 3) {
        taken |= block.rbgs;
        repeating.insert(feedback.m_rnti);
      }
    }
    for (const auto& [rnti, link] : links_) {
      wideband_cqi[link.user] = link.wideband_cqi;
      if (repeating.count(rnti)) continue;
      for (int rbg = 0; rbg < kRbgs; rbg++)
        if (!(taken >> rbg & 1))
          rates_bps[rbg * region_.queues.size() + link.user] = rbg_rate_bps_[link.cqi[rbg]];
    }
  }

  void Serve(const int32_t* chosen) {
    std::copy_n(chosen, kRbgs, chosen_.begin());
    for (const auto& [rnti, link] : links_) pf_->SetBacklog(rnti, region_.queues[link.user].Bytes());
    pf_->Schedule(trigger_);
  }

 private:
  static constexpr uint32_t kRlcHeaderBytes = 2;

  struct Block {
    uint32_t rbgs, repeats;
  };

  struct Sent {
    uint32_t mcs;
    double waited_ms;
  };

  struct Link {
    uint32_t user;
    ns3::Ptr<ns3::LteRlc> sender;
    uint8_t wideband_cqi = 0;
    std::array<uint8_t, kRbgs> cqi{};
    std::array<Block, 8> blocks{};  // by HARQ process
    std::array<Sent, 128> sent{};   // by TTI, round and round: HARQ gives up far sooner
  };

  // Band 1 holds ten carriers that do not overlap.
  uint32_t Earfcn() const { return 50 + 55 * band_; }

  static ns3::Ptr<ns3::Node> NewNode() {
    auto node = ns3::CreateObject<ns3::Node>();
    node->AggregateObject(ns3::CreateObject<ns3::ConstantPositionMobilityModel>());
    return node;
  }

  static ns3::Ptr<ns3::LteRlc> RlcOf(ns3::Ptr<ns3::Object> rrc) {
    ns3::ObjectMapValue bearers;
    rrc->GetAttribute("DataRadioBearerMap", bearers);
    if (!bearers.GetN()) throw std::runtime_error("a user did not attach in time");
    return bearers.Begin()->second->GetObject<ns3::LteDataRadioBearerInfo>()->m_rlc;
  }

  void Heard(const ns3::CqiListElement_s& report) {
    Link& link = links_.at(report.m_rnti);
    if (report.m_cqiType == ns3::CqiListElement_s::P10) link.wideband_cqi = report.m_wbCqi.at(0);
    if (report.m_cqiType != ns3::CqiListElement_s::A30) return;
    for (int rbg = 0; rbg < kRbgs; rbg++)
      link.cqi[rbg] = report.m_sbMeasResult.m_higherLayerSelected.at(rbg).m_sbCqi.at(0);
    region_.on_cqi(link.user);
  }

  // Hands RLC just what the block holds, so nothing is stranded in a cell that has moved on.
  void Allocated(const ns3::BuildDataListElement_s& allocation) {
    const auto& dci = allocation.m_dci;
    Link& link = links_.at(allocation.m_rnti);
    link.blocks.at(dci.m_harqProcess) = {dci.m_rbBitmap, dci.m_rv.at(0)};
    region_.on_airtime(link.user, std::popcount(dci.m_rbBitmap));
    if (!dci.m_ndi.at(0)) return;
    const auto taken =
        region_.queues[link.user].Take(dci.m_tbsSize.at(0) - kRlcHeaderBytes, region_.Tti());
    region_.on_sent(link.user, taken.bytes);
    link.sent[region_.Tti() % link.sent.size()] = {dci.m_mcs.at(0), taken.waited_ms};
    link.sender->GetLteRlcSapProvider()->TransmitPdcpPdu(
        {ns3::Create<ns3::Packet>(taken.bytes), allocation.m_rnti, kDataChannel});
  }

  void Arrived(uint16_t rnti, uint8_t, uint32_t bytes, uint64_t delay_ns) {
    const Link& link = links_.at(rnti);
    const auto sent_at = ns3::Simulator::Now() - ns3::NanoSeconds(delay_ns);
    const uint32_t tti = sent_at.GetMilliSeconds() - region_.start_ms;
    const Sent& sent = link.sent[tti % link.sent.size()];
    const float delay_ms = sent.waited_ms + delay_ns / 1e6;
    region_.arrivals.push_back(
        {index_, link.user, tti, (bytes - kRlcHeaderBytes) * 8, sent.mcs, delay_ms});
  }

  // There is no IP stack above RLC.
  void ReceivePdcpPdu(ns3::Ptr<ns3::Packet>) override {}

  uint32_t index_, band_;
  Region& region_;
  ns3::Ptr<ns3::LteEnbNetDevice> station_;
  ns3::Ptr<TappedPf> pf_;
  ns3::Ptr<Gate> gate_;
  std::map<uint32_t, ns3::Ptr<ns3::LteUeNetDevice>> devices_;  // by user
  std::map<uint16_t, Link> links_;                             // by RNTI
  std::array<uint32_t, 16> rbg_rate_bps_{};                    // by CQI
  std::array<int32_t, kRbgs> chosen_{};
  Trigger trigger_;
};

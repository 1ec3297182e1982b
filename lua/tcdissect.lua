-- tcdissect: Test Control messages (3GPP TS 36.509, 38.509), and the results of `tcdissect check`, in Wireshark.
--
-- Install it with `tcdissect lua --install`, or try it with `wireshark -X lua_script:tcdissect.lua capture.pcap`.
-- `tcdissect lua` generates this file. To change it, edit tcdissect/wireshark/templates/.
--
-- It runs under Lua 5.2 and 5.4, so it takes bits apart by arithmetic and formats every number itself.

local is_first_copy, protocol = pcall(Proto, "tcdissect", "Test Control (tcdissect)")
if not is_first_copy then return end -- Installed, and named on the command line as well.

set_plugin_info({ description = "Test Control messages (TS 36.509, 38.509) and tcdissect's findings", version = "1" })

local floor, format = math.floor, string.format

-- What is known of the open file. Frames are studied once, in order, and drawn from this ever after.
local file

------------------------------------------------------------------------------------------------------------------------
-- The messages of TS 36.509 and 38.509 by their type, and the rules of `tcdissect check`.
--
-- A layout is a row of nodes. A `word` is an integer that holds fields; `sized` is a length and a body that fills it;
-- a `list` repeats a word to the end of that length; a `switch` follows an earlier field; `tagged` is optional.

local CLOSE_LOOP = 0x80
local FIRST_5GS_TYPE, LAST_5GS_TYPE = 0xA0, 0xBF

local MESSAGES = {
  [0x80] = { name = "CLOSE UE TEST LOOP", uplink = false, clause = "6.1", answer = 129, layout = {
    { node = "word", size = 1, fields = { {
      name = "mode",
      label = "UE test loop mode",
      width = 4,
      names = { "A", "B", "C", "D", "E", "F", "G", "H", "I" },
    } } },
    { node = "switch", on = "mode", cases = {
      { { node = "sized", size = 1, body = { {
        node = "list",
        label = "LB setup list",
        name = "lb",
        most = 8,
        item = { node = "word", size = 3, fields = {
          {
            name = "ul_sdu_bits",
            label = "Uplink PDCP SDU size",
            width = 16,
            shift = 8,
            unit = "bits",
            highest = 12160,
            step = 8,
          },
          { name = "nr_drb", label = "NR DRB", width = 1, shift = 5, meanings = { "no", "yes" } },
          { name = "drb_identity", label = "DRB identity", width = 5, offset = 1 },
        } },
      } } } },
      { { node = "word", size = 1, fields = { { name = "delay_s", label = "Delay", width = 8, unit = "s" } } } },
      {
        { node = "word", size = 1, fields = { { name = "mbsfn_area", label = "MBSFN area identity", width = 8 } } },
        { node = "word", size = 1, fields = { { name = "mch", label = "MCH identity", width = 4, highest = 14 } } },
        { node = "word", size = 1, fields = { {
          name = "lcid",
          label = "Logical channel identity",
          width = 5,
          highest = 28,
        } } },
      },
      { { node = "sized", size = 2, body = {
        { node = "word", size = 1, fields = { {
          name = "announce",
          label = "Discovery",
          width = 1,
          meanings = { "monitor", "announce" },
        } } },
        { node = "list", label = "Monitor list", most = 400, item = {
          node = "word",
          size = 2,
          little = true,
          fields = { { name = "codes", label = "ProSe App Code, low 9 bits", width = 9 } },
        } },
      } } },
      { { node = "sized", size = 1, body = {
        { node = "word", size = 1, fields = {
          { name = "transmit", label = "Communication", width = 1, meanings = { "receive", "transmit" } },
          { name = "v2x", label = "Sidelink", width = 1, shift = 1, meanings = { "ProSe", "V2X" } },
        } },
        { node = "switch", on = "v2x", cases = {
          { { node = "list", label = "Monitor list", most = 16, item = { node = "word", size = 1, fields = { {
            name = "ids",
            label = "Destination ID",
            width = 8,
          } } } } },
          { { node = "list", label = "Monitor list", most = 16, item = {
            node = "word",
            size = 3,
            little = true,
            fields = { { name = "ids", label = "Destination ID", width = 24 } },
          } } },
        } },
      } } },
      { { node = "word", size = 2, little = true, fields = { { name = "g_rnti", label = "G-RNTI", width = 16 } } } },
      {
        { node = "word", size = 1, fields = {
          {
            name = "rlc_sap",
            label = "Return path",
            width = 1,
            shift = 7,
            meanings = { "EMM or SM-TL", "RLC SDU on SRB" },
          },
          { name = "repetitions", label = "Repetitions", width = 7 },
        } },
        { node = "word", size = 1, fields = { { name = "delay_s", label = "Delay", width = 8, unit = "s" } } },
      },
      {
        { node = "word", size = 1, fields = {
          {
            name = "rlc_sap",
            label = "Return path",
            width = 1,
            shift = 7,
            meanings = { "EMM or SM-TL", "RLC SDU on SRB" },
          },
          { name = "repetitions", label = "Repetitions", width = 7 },
        } },
        { node = "word", size = 1, fields = { { name = "delay_s", label = "Delay", width = 8, unit = "s" } } },
      },
      {},
    } },
  } },
  [0x81] = { name = "CLOSE UE TEST LOOP COMPLETE", uplink = true, clause = "6.2" },
  [0x82] = { name = "OPEN UE TEST LOOP", uplink = false, clause = "6.3", answer = 131 },
  [0x83] = { name = "OPEN UE TEST LOOP COMPLETE", uplink = true, clause = "6.4" },
  [0x84] = { name = "ACTIVATE TEST MODE", uplink = false, clause = "6.5", answer = 133, layout = { {
    node = "word",
    size = 1,
    fields = { {
      name = "mode",
      label = "UE test loop mode",
      width = 4,
      names = { "A", "B", "C", "D", "E", "F", "G", "H", "I" },
    } },
  } } },
  [0x85] = { name = "ACTIVATE TEST MODE COMPLETE", uplink = true, clause = "6.6" },
  [0x86] = { name = "DEACTIVATE TEST MODE", uplink = false, clause = "6.7", answer = 135 },
  [0x87] = { name = "DEACTIVATE TEST MODE COMPLETE", uplink = true, clause = "6.8" },
  [0x88] = { name = "RESET UE POSITIONING STORED INFORMATION", uplink = false, clause = "6.9", layout = { {
    node = "word",
    size = 1,
    fields = { {
      name = "technology",
      label = "UE positioning technology",
      width = 8,
      names = { "AGNSS", "OTDOA", "MBS", "WLAN", "Bluetooth", "Sensor" },
      ignorable = true,
    } },
  } } },
  [0x89] = {
    name = "UE TEST LOOP MODE C MBMS PACKET COUNTER REQUEST",
    uplink = false,
    clause = "6.10",
    answer = 138,
  },
  [0x8A] = { name = "UE TEST LOOP MODE C MBMS PACKET COUNTER RESPONSE", uplink = true, clause = "6.11", layout = {
    { node = "word", size = 4, fields = { { name = "counter", label = "Packet counter", width = 32 } } },
  } },
  [0x8B] = { name = "UPDATE UE LOCATION INFORMATION", uplink = false, clause = "6.12", layout = {
    { node = "word", size = 3, fields = {
      { name = "south", label = "Latitude sign", width = 1, shift = 23, meanings = { "north", "south" } },
      {
        name = "latitude",
        label = "Latitude",
        width = 23,
        real = { name = "latitude_deg", factor = 1.0728836059570312e-05, unit = "degrees", sign = "south" },
      },
    } },
    { node = "word", size = 3, fields = { {
      name = "longitude",
      label = "Longitude",
      width = 24,
      signed = true,
      real = { name = "longitude_deg", factor = 2.1457672119140625e-05, unit = "degrees" },
    } } },
    { node = "word", size = 2, fields = {
      { name = "depth", label = "Altitude direction", width = 1, shift = 15, meanings = { "height", "depth" } },
      { name = "altitude", label = "Altitude", width = 15, unit = "m" },
    } },
    { node = "word", size = 3, fields = {
      { name = "bearing", label = "Bearing", width = 9, shift = 15, unit = "degrees", highest = 359 },
      { name = "speed", label = "Horizontal speed", width = 11, shift = 4, unit = "km/h" },
    } },
    { node = "word", size = 3, fields = { {
      name = "tod_ms",
      label = "GNSS time of day",
      width = 22,
      unit = "ms",
      highest = 3599999,
    } } },
  } },
  [0x8C] = { name = "UE TEST LOOP PROSE PACKET COUNTER REQUEST", uplink = false, clause = "6.13", answer = 141 },
  [0x8D] = { name = "UE TEST LOOP PROSE PACKET COUNTER RESPONSE", uplink = true, clause = "6.14", layout = {
    { node = "tagged", tag = 0, name = "psdch", body = { node = "sized", size = 2, body = { {
      node = "list",
      label = "PSDCH counters",
      least = 1,
      item = { node = "word", size = 4, fields = { {
        name = "psdch",
        label = "PSDCH packet counter",
        width = 32,
      } } },
    } } } },
    { node = "tagged", tag = 1, name = "pscch", body = { node = "sized", size = 1, body = { {
      node = "list",
      label = "PSCCH counters",
      least = 1,
      item = { node = "word", size = 4, fields = { {
        name = "pscch",
        label = "PSCCH packet counter",
        width = 32,
      } } },
    } } } },
    { node = "tagged", tag = 2, name = "stch", body = { node = "sized", size = 1, body = { {
      node = "list",
      label = "STCH counters",
      least = 1,
      item = { node = "word", size = 4, fields = { { name = "stch", label = "STCH packet counter", width = 32 } } },
    } } } },
    { node = "tagged", tag = 3, name = "pssch", body = { node = "sized", size = 1, body = { {
      node = "list",
      label = "PSSCH counters",
      least = 1,
      item = { node = "word", size = 4, fields = { {
        name = "pssch",
        label = "PSSCH packet counter",
        width = 32,
      } } },
    } } } },
  } },
  [0x8E] = {
    name = "UE TEST LOOP MODE F SCPTM PACKET COUNTER REQUEST",
    uplink = false,
    clause = "6.15",
    answer = 143,
  },
  [0x8F] = { name = "UE TEST LOOP MODE F SCPTM PACKET COUNTER RESPONSE", uplink = true, clause = "6.16", layout = {
    { node = "word", size = 4, fields = { { name = "counter", label = "Packet counter", width = 32 } } },
  } },
  [0x90] = { name = "ANTENNA INFORMATION REQUEST", uplink = false, clause = "6.17", answer = 145, layout = { {
    node = "word",
    size = 1,
    fields = { { name = "carrier", label = "Carrier number", width = 3, highest = 4 } },
  } } },
  [0x91] = { name = "ANTENNA INFORMATION RESPONSE", uplink = true, clause = "6.18", layout = {
    { node = "word", size = 1, fields = { { name = "carrier", label = "Carrier number", width = 3, highest = 4 } } },
    { node = "word", size = 1, fields = { { name = "receivers", label = "Number of receivers", width = 3 } } },
    { node = "word", size = 2, fixed = 32768, checked = 49152, fields = { {
      name = "rsap_dbm",
      label = "RSAP",
      width = 14,
      unit = "dBm",
      divisor = -100,
      highest = 12000,
    } } },
    { node = "list", label = "Further receivers", most = 7, counted_by = "receivers", item = {
      node = "word",
      size = 4,
      fixed = 2147483648,
      checked = 3221225472,
      fields = {
        { name = "rsap_dbm", label = "RSAP", width = 14, shift = 16, unit = "dBm", divisor = -100, highest = 12000 },
        { name = "rsarp_deg", label = "RSARP", width = 16, unit = "degrees", divisor = 100, highest = 35999 },
      },
    } },
  } },
  [0xAC] = { name = "SET UL MESSAGE REQUEST", uplink = false, clause = "6.19.1", answer = 173, layout = { {
    node = "word",
    size = 1,
    fields = { {
      name = "use_preconfigured",
      label = "Use preconfigured UE capability",
      width = 1,
      meanings = { "no", "yes" },
    } },
  } } },
  [0xAD] = { name = "SET UL MESSAGE RESPONSE", uplink = true, clause = "6.19.2" },
  [0xA0] = { name = "ACTIVATE BEAMLOCK", uplink = false, clause = "6", answer = 161, spec = "38.509", layout = { {
    node = "word",
    size = 1,
    fields = {
      { name = "tx", label = "Lock the transmit beam", width = 1, meanings = { "no", "yes" } },
      { name = "rx", label = "Lock the receive beam", width = 1, shift = 1, meanings = { "no", "yes" } },
    },
  } } },
  [0xA1] = { name = "ACTIVATE BEAMLOCK COMPLETE", uplink = true, clause = "6", spec = "38.509" },
  [0xA2] = { name = "DEACTIVATE BEAMLOCK", uplink = false, clause = "6", answer = 163, spec = "38.509" },
  [0xA3] = { name = "DEACTIVATE BEAMLOCK COMPLETE", uplink = true, clause = "6", spec = "38.509" },
  [0xA6] = {
    name = "NSSAI DELETE REQUEST",
    uplink = false,
    clause = "5.7",
    answer = 167,
    spec = "38.509",
    layout = {
      { node = "word", size = 1, fields = { {
        name = "nssai",
        label = "NSSAI to delete",
        width = 2,
        names = { "default configured", "configured", "allowed" },
      } } },
      { node = "switch", on = "nssai", cases = {
        {},
        { { node = "word", size = 3, fields = { { name = "plmn", label = "PLMN", width = 24, plmn = true } } } },
        {
          { node = "word", size = 3, fields = { { name = "plmn", label = "PLMN", width = 24, plmn = true } } },
          { node = "word", size = 1, fields = { {
            name = "access",
            label = "Access type",
            width = 2,
            names = { "3GPP", "non-3GPP", "both" },
          } } },
        },
      } },
    },
  },
  [0xA7] = { name = "NSSAI DELETE RESPONSE", uplink = true, clause = "5.7", spec = "38.509" },
  [0xA8] = { name = "SET UAI REQUEST", uplink = false, clause = "5.8", answer = 169, spec = "38.509", layout = { {
    node = "word",
    size = 1,
    fields = { { name = "preferred_rrc_state", label = "Preferred RRC state, as coded", width = 2 } },
  } } },
  [0xA9] = { name = "SET UAI RESPONSE", uplink = true, clause = "5.8", spec = "38.509" },
  [0xA4] = {
    name = "SS-RSRPB REPORT REQUEST",
    uplink = false,
    clause = "5.5",
    answer = 165,
    spec = "38.509",
    confirmed = false,
  },
  [0xA5] = { name = "SS-RSRPB REPORT RESPONSE", uplink = true, clause = "5.5", spec = "38.509", confirmed = false },
  [0xAA] = {
    name = "UE TEST LOOP NR SIDELINK PACKET COUNTER REQUEST",
    uplink = false,
    clause = "5.9",
    answer = 171,
    spec = "38.509",
    confirmed = false,
  },
  [0xAB] = {
    name = "UE TEST LOOP NR SIDELINK PACKET COUNTER RESPONSE",
    uplink = true,
    clause = "5.9",
    spec = "38.509",
    confirmed = false,
  },
  [0xAE] = {
    name = "ACTIVATE POWER LIMIT REQUEST",
    uplink = false,
    clause = "5.11.2",
    answer = 175,
    spec = "38.509",
    confirmed = false,
  },
  [0xAF] = {
    name = "ACTIVATE POWER LIMIT RESPONSE",
    uplink = true,
    clause = "5.11.2",
    spec = "38.509",
    confirmed = false,
  },
  [0xB0] = {
    name = "DEACTIVATE POWER LIMIT REQUEST",
    uplink = false,
    clause = "5.11.3",
    answer = 177,
    spec = "38.509",
    confirmed = false,
  },
  [0xB1] = {
    name = "DEACTIVATE POWER LIMIT RESPONSE",
    uplink = true,
    clause = "5.11.3",
    spec = "38.509",
    confirmed = false,
  },
  [0xB2] = {
    name = "SET MUSIM UAI REQUEST",
    uplink = false,
    clause = "6",
    answer = 179,
    spec = "38.509",
    confirmed = false,
  },
  [0xB3] = { name = "SET MUSIM UAI RESPONSE", uplink = true, clause = "6", spec = "38.509", confirmed = false },
}

-- What 5GS lays out differently.
local IN_5GS = {
  [0x80] = {
    name = "CLOSE UE TEST LOOP",
    uplink = false,
    clause = "6.3.1",
    answer = 129,
    spec = "38.509",
    layout = {
      { node = "word", size = 1, fields = { {
        name = "mode",
        label = "UE test loop mode",
        width = 4,
        names = { "A", "B", "C", "D", "E", "F", "G", "H", "I" },
      } } },
      { node = "switch", on = "mode", cases = {
        { { node = "sized", size = 1, body = { {
          node = "list",
          label = "LB setup list",
          name = "lb",
          most = 8,
          item = { node = "word", size = 3, fields = {
            {
              name = "ul_sdu_bits",
              label = "Uplink PDCP SDU size",
              width = 16,
              shift = 8,
              unit = "bits",
              highest = 12160,
              step = 8,
            },
            { name = "nr_drb", label = "NR DRB", width = 1, shift = 5, meanings = { "no", "yes" } },
            { name = "drb_identity", label = "DRB identity", width = 5, offset = 1 },
          } },
        } } } },
        { { node = "word", size = 1, fields = { { name = "delay_s", label = "Delay", width = 8, unit = "s" } } } },
        {
          { node = "word", size = 1, fields = { {
            name = "broadcast",
            label = "MBS delivery",
            width = 1,
            meanings = { "multicast", "broadcast" },
          } } },
          { node = "switch", on = "broadcast", cases = {
            { { node = "word", size = 2, fields = { {
              name = "mrb_identity",
              label = "MRB identity, as coded",
              width = 9,
              shift = 7,
            } } } },
            { { node = "word", size = 2, fields = { {
              name = "mtch_lcid",
              label = "MTCH logical channel, as coded",
              width = 5,
              shift = 7,
            } } } },
          } },
        },
        { { node = "sized", size = 2, body = {
          { node = "word", size = 1, fields = { {
            name = "announce",
            label = "Discovery",
            width = 1,
            meanings = { "monitor", "announce" },
          } } },
          { node = "list", label = "Monitor list", most = 400, item = {
            node = "word",
            size = 2,
            little = true,
            fields = { { name = "codes", label = "ProSe App Code, low 9 bits", width = 9 } },
          } },
        } } },
        { { node = "sized", size = 1, body = {
          { node = "word", size = 1, fields = {
            { name = "transmit", label = "Communication", width = 1, meanings = { "receive", "transmit" } },
            { name = "v2x", label = "Sidelink", width = 1, shift = 1, meanings = { "ProSe", "V2X" } },
          } },
          { node = "switch", on = "v2x", cases = {
            { { node = "list", label = "Monitor list", most = 16, item = { node = "word", size = 1, fields = {
              { name = "ids", label = "Destination ID", width = 8 },
            } } } },
            { { node = "list", label = "Monitor list", most = 16, item = {
              node = "word",
              size = 3,
              little = true,
              fields = { { name = "ids", label = "Destination ID", width = 24 } },
            } } },
          } },
        } } },
        { { node = "word", size = 2, little = true, fields = { {
          name = "g_rnti",
          label = "G-RNTI",
          width = 16,
        } } } },
        {
          { node = "word", size = 1, fields = {
            {
              name = "rlc_sap",
              label = "Return path",
              width = 1,
              shift = 7,
              meanings = { "EMM or SM-TL", "RLC SDU on SRB" },
            },
            { name = "repetitions", label = "Repetitions", width = 7 },
          } },
          { node = "word", size = 1, fields = { { name = "delay_s", label = "Delay", width = 8, unit = "s" } } },
        },
        {
          { node = "word", size = 1, fields = {
            {
              name = "rlc_sap",
              label = "Return path",
              width = 1,
              shift = 7,
              meanings = { "EMM or SM-TL", "RLC SDU on SRB" },
            },
            { name = "repetitions", label = "Repetitions", width = 7 },
          } },
          { node = "word", size = 1, fields = { { name = "delay_s", label = "Delay", width = 8, unit = "s" } } },
        },
        {},
      } },
    },
  },
}

local RULES = {
  ["payload-mismatch"] = {
    summary = "An echo has the right size and other content",
    advice = "Compare the two frames at the octet named.",
  },
  ["size-mismatch"] = {
    summary = "An echo has the wrong size",
    advice = "Compare the size with the CLOSE UE TEST LOOP that `tcdissect show` lists.",
  },
  ["missing-uplink"] = {
    summary = "An owed echo never came",
    advice = "See what surrounds it with `tcdissect show`, then look for the SDU in the UE's own log. For RF runs, allow for loss with --max-loss.",
  },
  ["unexpected-uplink"] = {
    summary = "The UE sent user data that it does not owe",
    advice = "Open the frame to see whose packet it is.",
  },
  ["duplicate-uplink"] = { summary = "An echo came again as a new SDU", advice = "Compare the two uplink frames." },
  ["out-of-order"] = {
    summary = "Echoes changed order",
    advice = "Compare the order of the downlink frames with that of their echoes.",
  },
  ["wrong-bearer"] = {
    summary = "The right data came on the wrong bearer",
    advice = "Compare the packet with the filter named.",
  },
  ["early-uplink"] = {
    summary = "An echo came before the delay timer expired",
    advice = "Measure from the first downlink data of the loop.",
  },
  ["counter-mismatch"] = {
    summary = "A reported counter differs from the packets counted",
    advice = "If it is too high, compare the identities of the set-up with the channels on the air. If it is too low on an RF run, allow for loss with --max-loss.",
  },
  ["no-response"] = {
    summary = "A request got no answer",
    advice = "Look for the request in the UE's own NAS log.",
  },
  ["unsolicited-response"] = {
    summary = "The UE answered a request that was not made",
    advice = "See the order of the messages with `tcdissect show`.",
  },
  ["wrong-response"] = {
    summary = "An answer contradicts its request",
    advice = "Compare the two messages with `tcdissect show`.",
  },
  ["malformed-message"] = {
    summary = "A TC message is malformed",
    advice = "Pass the message to `tcdissect decode`.",
  },
  ["unprotected-message"] = {
    summary = "A TC message was sent without NAS security",
    advice = "Look at the security header type of the frame.",
  },
  ["integrity-failure"] = {
    summary = "The MAC of a TC message is wrong",
    advice = "Recompute the MAC with the keys from `tcdissect keys`.",
  },
  ["unspecified-behaviour"] = {
    summary = "The test system left the specification",
    advice = "Correct the test script and run it again.",
  },
  ["ciphered"] = {
    summary = "Needed data could not be deciphered",
    advice = "Give --k (with --opc or --op for Milenage) or --kasme (--kamf in 5GS), or capture from the attach on.",
  },
  ["capture-gap"] = {
    summary = "The capture or the radio lost what was needed",
    advice = "Take the step that the finding names. Else capture again, with no snap length and a larger capture buffer.",
  },
  ["capture-ends-early"] = {
    summary = "The capture stops while something is owed",
    advice = "Let the capture run on, or lower --timeout.",
  },
  ["no-user-plane"] = {
    summary = "A loop was closed, but the capture holds nothing to check it with",
    advice = "Capture the user plane too. If it is in a second file, give both with --merge.",
  },
  ["nothing-to-check"] = {
    summary = "The capture holds no test to check",
    advice = "Capture S1AP or NGAP, or MAC, RLC, PDCP, RRC or NAS, from the attach on.",
  },
  ["unsupported"] = {
    summary = "Needed data is in a form that is not read",
    advice = "Turn the feature off, capture at another point, or convert the log to an event trace.",
  },
  ["late-uplink"] = {
    summary = "The UE answered late",
    advice = "Check that the test meant to hold the uplink back.",
  },
  ["truncated-file"] = {
    summary = "The file is cut short or damaged",
    advice = "Stop the capture before copying it.",
  },
  ["skipped-frames"] = {
    summary = "Frames or PDUs could not be used",
    advice = "Check that none of them belongs to the test.",
  },
  ["assumption"] = {
    summary = "The verdict rests on an assumption",
    advice = "Check that the assumption holds for your rig.",
  },
}

------------------------------------------------------------------------------------------------------------------------
-- Decoding. A message becomes a tree of items, each with a field's name, its octets, its value and its text.

local function bits(number, shift, width)
  return floor(number / 2 ^ shift) % floor(2 ^ width)
end

local function with_unit(value, unit)
  local text = type(value) == "string" and value or format("%.10g", value)
  return unit and text .. " " .. unit or text
end

local function plmn_of(coded)
  local mcc_2, mcc_1, mnc_3, mcc_3, mnc_2, mnc_1 = format("%06x", coded):match("(.)(.)(.)(.)(.)(.)")
  return coded == 0 and "all" or mcc_1 .. mcc_2 .. mcc_3 .. "-" .. mnc_1 .. mnc_2 .. (mnc_3 == "f" and "" or mnc_3)
end

local function value_of(field, coded)
  if field.plmn then return plmn_of(coded) end
  if field.names then return field.names[coded + 1] or format("%d", coded) end
  if field.signed and coded >= 2 ^ (field.width - 1) then coded = coded - floor(2 ^ field.width) end
  if field.divisor then return coded == 0 and 0 or coded / field.divisor end
  return coded + (field.offset or 0)
end

local function out_of_range(field, coded)
  if field.names and coded >= #field.names and not field.ignorable then return "a reserved value" end
  if field.plmn and coded ~= 0 and plmn_of(coded):find("%a") then return "which holds a digit that is not decimal" end
  if field.highest and coded > field.highest then
    return "beyond the limit of " .. with_unit(value_of(field, field.highest))
  end
  if field.step and coded % field.step ~= 0 then return format("no multiple of %d", field.step) end
end

-- Each reader takes the message, a node, the octet before which it must stop, and the row of items to add to.
-- It returns false where the rest of the message cannot be laid out.
local readers = {}

local function complain(message, ...)
  table.insert(message.problems, format(...))
  return false
end

local function take(message, size, stop, what, little)
  local at, number = message.at, 0
  if at + size > stop then
    return complain(message, "it is too short: there is no room for %s at octet %d", what, at)
  end
  for index = 1, size do
    number = number * 256 + message.octets:byte(at + (little and size + 1 - index or index))
  end
  message.at = at + size
  return number
end

local function read(message, layout, stop, items)
  for _, node in ipairs(layout) do
    if not readers[node.node](message, node, stop, items) then return false end
  end
  return true
end

local function fill(message, layout, stop, items)
  if not read(message, layout, stop, items) then return false end
  return message.at == stop or complain(message, "it is too long: octets from %d on belong to no field", message.at)
end

local function add_item(items, name, label, at, size, value, text)
  local item = { name = name, label = label, at = at, size = size, value = value, text = text }
  table.insert(items, item)
  return item
end

local function check_fixed_bits(message, word, number, start)
  local found, wanted = "", ""
  for bit = 8 * word.size - 1, 0, -1 do
    if bits(word.checked, bit, 1) == 1 then
      found, wanted = format("%s%d", found, bits(number, bit, 1)), format("%s%d", wanted, bits(word.fixed or 0, bit, 1))
    end
  end
  if found ~= wanted then complain(message, "the fixed bits at octet %d are %s, not %s", start, found, wanted) end
end

function readers.word(message, word, stop, items)
  local start = message.at
  local number = take(message, word.size, stop, word.fields[1] and word.fields[1].label or "a field", word.little)
  if not number then return false end
  if word.checked then check_fixed_bits(message, word, number, start) end
  for _, field in ipairs(word.fields) do
    local shift = field.shift or 0
    local coded = bits(number, shift, field.width)
    local value = value_of(field, coded)
    local low, high = floor(shift / 8), floor((shift + field.width + 7) / 8)
    local at = start + (word.little and low or word.size - high)
    local text = field.meanings and field.meanings[coded + 1] or with_unit(value, field.unit)
    local item = add_item(items, field.name, field.label, at, high - low, value, text)
    item.coded, message.latest[field.name] = coded, item
    local real = field.real
    if real then
      local sign = real.sign and message.latest[real.sign].coded == 1 and value ~= 0 and -1 or 1
      local amount = tonumber(format("%.6f", sign * value * real.factor))
      item.text = format("%s (%d)", with_unit(amount, real.unit), value)
      add_item(item, real.name, field.label .. " in " .. real.unit, at, item.size, amount, with_unit(amount))
    end
    local problem = out_of_range(field, coded)
    if problem then complain(message, "%s at octet %d is %s, %s", field.label, at, item.text, problem) end
  end
  return true
end

function readers.sized(message, node, stop, items)
  local length = take(message, node.size, stop, "a length")
  if not length then return false end
  add_item(items, "length", "Length", message.at - node.size, node.size, length, with_unit(length, "octets"))
  if message.at + length > stop then
    return complain(message, "it is too short: a length of %d has %d octets after it", length, stop - message.at)
  end
  return fill(message, node.body, message.at + length, items)
end

function readers.list(message, node, stop, items)
  local list = add_item(items, "entries", node.label, message.at, stop - message.at, 0, "empty")
  while message.at < stop do
    local record, count = list, list.value + 1
    if node.name then
      local size = math.min(node.item.size, stop - message.at)
      record = add_item(list, "entry", "Entry", message.at, size, count, with_unit(count))
    end
    if not readers.word(message, node.item, stop, record) then return false end
    list.value, list.text = count, with_unit(count, count == 1 and "entry" or "entries")
  end
  if list.value < (node.least or 0) then complain(message, "%s is empty", node.label) end
  if node.most and list.value > node.most then
    complain(message, "%s has %d entries; at most %d are allowed", node.label, list.value, node.most)
  end
  local stated = node.counted_by and message.latest[node.counted_by]
  if stated and stated.value == 0 then -- Eight receivers do not fit the three bits of 6.18.
    stated.value, stated.text = list.value + 1, with_unit(list.value + 1)
  elseif stated and stated.value ~= list.value + 1 then
    complain(message, "it names %d %s, but holds values for %d", stated.value, node.counted_by, list.value + 1)
  end
  return true
end

function readers.switch(message, node, stop, items)
  local case = node.cases[message.latest[node.on].coded + 1]
  return case and read(message, case, stop, items) -- A reserved value is among the problems already.
end

function readers.tagged(message, node, stop, items)
  if message.at >= stop or message.octets:byte(message.at + 1) ~= node.tag then return true end
  message.at = message.at + 1
  return readers.sized(message, node.body, stop, items)
end

-- Decodes one or more octets as a plain TC message. Whatever is wrong with it is listed in `problems`.
local function decode(octets, system)
  local first, number = octets:byte(1, 2)
  local kind = system == "5gs" and IN_5GS[number or -1] or MESSAGES[number or -1]
  local message = { octets = octets, system = system, type = number, kind = kind, skip = floor(first / 16) }
  message.at, message.items, message.latest, message.problems = 2, {}, {}, {}
  if kind then
    message.name, message.unconfirmed = kind.name, kind.confirmed == false
    if not message.unconfirmed then fill(message, kind.layout or {}, #octets, message.items) end
  elseif number then
    message.name = format("UNKNOWN TC MESSAGE 0x%02X", number)
    message.unconfirmed = number >= FIRST_5GS_TYPE and number <= LAST_5GS_TYPE
    if not message.unconfirmed then complain(message, "TS 36.509 has no message of type 0x%02x", number) end
  else
    message.name = "EMPTY TC MESSAGE"
    complain(message, "it ends before the message type")
  end
  return message
end

------------------------------------------------------------------------------------------------------------------------
-- The plugin's fields and expert infos, and the fields of Wireshark's own that it reads.

local fields = {
  message = ProtoField.string("tcdissect.message", "Message"),
  type = ProtoField.uint8("tcdissect.type", "Message type", base.HEX),
  skip = ProtoField.uint32("tcdissect.skip", "Skip indicator"),
  direction = ProtoField.string("tcdissect.direction", "Direction of this message type"),
  length = ProtoField.uint32("tcdissect.length", "Length"),
  entries = ProtoField.uint32("tcdissect.entries", "Entries in a list"),
  entry = ProtoField.uint32("tcdissect.entry", "Number of an entry"),
  request_in = ProtoField.framenum("tcdissect.request_in", "Request in frame", base.NONE, frametype.REQUEST),
  response_in = ProtoField.framenum("tcdissect.response_in", "Response in frame", base.NONE, frametype.RESPONSE),
  response_time = ProtoField.relative_time("tcdissect.response_time", "Response time"),
  unanswered = ProtoField.framenum("tcdissect.unanswered", "Unanswered request in frame", base.NONE, frametype.NONE),
  copy_of = ProtoField.framenum("tcdissect.copy_of", "Copy of frame", base.NONE, frametype.NONE),
  info = ProtoField.string("tcdissect.info", "What the plugin puts in the Info column"),
  mode = ProtoField.string("tcdissect.mode", "UE test loop mode"),
  ul_sdu_bits = ProtoField.uint32("tcdissect.ul_sdu_bits", "Uplink PDCP SDU size"),
  nr_drb = ProtoField.uint32("tcdissect.nr_drb", "NR DRB", base.DEC,
    { [0] = "no", "yes" }),
  drb_identity = ProtoField.uint32("tcdissect.drb_identity", "DRB identity"),
  delay_s = ProtoField.uint32("tcdissect.delay_s", "Delay"),
  mbsfn_area = ProtoField.uint32("tcdissect.mbsfn_area", "MBSFN area identity"),
  mch = ProtoField.uint32("tcdissect.mch", "MCH identity"),
  lcid = ProtoField.uint32("tcdissect.lcid", "Logical channel identity"),
  announce = ProtoField.uint32("tcdissect.announce", "Discovery", base.DEC,
    { [0] = "monitor", "announce" }),
  codes = ProtoField.uint32("tcdissect.codes", "ProSe App Code, low 9 bits"),
  transmit = ProtoField.uint32("tcdissect.transmit", "Communication", base.DEC,
    { [0] = "receive", "transmit" }),
  v2x = ProtoField.uint32("tcdissect.v2x", "Sidelink", base.DEC,
    { [0] = "ProSe", "V2X" }),
  ids = ProtoField.uint32("tcdissect.ids", "Destination ID"),
  g_rnti = ProtoField.uint32("tcdissect.g_rnti", "G-RNTI"),
  rlc_sap = ProtoField.uint32("tcdissect.rlc_sap", "Return path", base.DEC,
    { [0] = "EMM or SM-TL", "RLC SDU on SRB" }),
  repetitions = ProtoField.uint32("tcdissect.repetitions", "Repetitions"),
  technology = ProtoField.string("tcdissect.technology", "UE positioning technology"),
  counter = ProtoField.uint32("tcdissect.counter", "Packet counter"),
  south = ProtoField.uint32("tcdissect.south", "Latitude sign", base.DEC,
    { [0] = "north", "south" }),
  latitude = ProtoField.uint32("tcdissect.latitude", "Latitude"),
  latitude_deg = ProtoField.double("tcdissect.latitude_deg", "Latitude in degrees"),
  longitude = ProtoField.int32("tcdissect.longitude", "Longitude"),
  longitude_deg = ProtoField.double("tcdissect.longitude_deg", "Longitude in degrees"),
  depth = ProtoField.uint32("tcdissect.depth", "Altitude direction", base.DEC,
    { [0] = "height", "depth" }),
  altitude = ProtoField.uint32("tcdissect.altitude", "Altitude"),
  bearing = ProtoField.uint32("tcdissect.bearing", "Bearing"),
  speed = ProtoField.uint32("tcdissect.speed", "Horizontal speed"),
  tod_ms = ProtoField.uint32("tcdissect.tod_ms", "GNSS time of day"),
  psdch = ProtoField.uint32("tcdissect.psdch", "PSDCH packet counter"),
  pscch = ProtoField.uint32("tcdissect.pscch", "PSCCH packet counter"),
  stch = ProtoField.uint32("tcdissect.stch", "STCH packet counter"),
  pssch = ProtoField.uint32("tcdissect.pssch", "PSSCH packet counter"),
  carrier = ProtoField.uint32("tcdissect.carrier", "Carrier number"),
  receivers = ProtoField.uint32("tcdissect.receivers", "Number of receivers"),
  rsap_dbm = ProtoField.double("tcdissect.rsap_dbm", "RSAP"),
  rsarp_deg = ProtoField.double("tcdissect.rsarp_deg", "RSARP"),
  use_preconfigured = ProtoField.uint32("tcdissect.use_preconfigured", "Use preconfigured UE capability", base.DEC,
    { [0] = "no", "yes" }),
  tx = ProtoField.uint32("tcdissect.tx", "Lock the transmit beam", base.DEC,
    { [0] = "no", "yes" }),
  rx = ProtoField.uint32("tcdissect.rx", "Lock the receive beam", base.DEC,
    { [0] = "no", "yes" }),
  nssai = ProtoField.string("tcdissect.nssai", "NSSAI to delete"),
  plmn = ProtoField.string("tcdissect.plmn", "PLMN"),
  access = ProtoField.string("tcdissect.access", "Access type"),
  preferred_rrc_state = ProtoField.uint32("tcdissect.preferred_rrc_state", "Preferred RRC state, as coded"),
  broadcast = ProtoField.uint32("tcdissect.broadcast", "MBS delivery", base.DEC,
    { [0] = "multicast", "broadcast" }),
  mrb_identity = ProtoField.uint32("tcdissect.mrb_identity", "MRB identity, as coded"),
  mtch_lcid = ProtoField.uint32("tcdissect.mtch_lcid", "MTCH logical channel, as coded"),
  verdict = ProtoField.string("tcdissect.verdict", "Verdict"),
  ue = ProtoField.string("tcdissect.ue", "UE"),
  ue_verdict = ProtoField.string("tcdissect.ue_verdict", "Verdict on the UE"),
  finding = ProtoField.string("tcdissect.finding", "Finding"),
  capture_finding = ProtoField.string("tcdissect.capture_finding", "Finding that cites no frame"),
  ["finding.severity"] = ProtoField.string("tcdissect.finding.severity", "Severity"),
  ["finding.clause"] = ProtoField.string("tcdissect.finding.clause", "Clause"),
  ["finding.message"] = ProtoField.string("tcdissect.finding.message", "What happened"),
  ["finding.advice"] = ProtoField.string("tcdissect.finding.advice", "Next step"),
  ["finding.count"] = ProtoField.uint32("tcdissect.finding.count", "Like faults"),
  ["finding.frame"] = ProtoField.framenum("tcdissect.finding.frame", "Also cites frame", base.NONE, frametype.NONE),
  ["finding.octet"] = ProtoField.uint32("tcdissect.finding.octet", "First octet of a difference"),
  ["finding.expected"] = ProtoField.bytes("tcdissect.finding.expected", "Expected"),
  ["finding.actual"] = ProtoField.bytes("tcdissect.finding.actual", "Actual"),
  fate = ProtoField.string("tcdissect.fate", "Fate"),
  ["fate.reason"] = ProtoField.string("tcdissect.fate.reason", "Reason"),
  ["fate.clause"] = ProtoField.string("tcdissect.fate.clause", "Clause of the reason"),
  echo_in = ProtoField.framenum("tcdissect.echo_in", "Echoed in frame", base.NONE, frametype.RESPONSE),
  echo_of = ProtoField.framenum("tcdissect.echo_of", "Echo of frame", base.NONE, frametype.REQUEST),
  latency = ProtoField.relative_time("tcdissect.latency", "Latency"),
  loop = ProtoField.string("tcdissect.loop", "Loop in mode"),
  ["loop.downlink"] = ProtoField.uint32("tcdissect.loop.downlink", "Downlink packets"),
  ["loop.expected"] = ProtoField.uint32("tcdissect.loop.expected", "Expected uplinks"),
  ["loop.uplink"] = ProtoField.uint32("tcdissect.loop.uplink", "Uplinks"),
  ["loop.matched"] = ProtoField.uint32("tcdissect.loop.matched", "Right uplinks"),
  ["loop.echoed"] = ProtoField.uint32("tcdissect.loop.echoed", "SDUs echoed"),
  ["loop.wrong"] = ProtoField.uint32("tcdissect.loop.wrong", "SDUs wrong"),
  ["loop.missing"] = ProtoField.uint32("tcdissect.loop.missing", "SDUs missing"),
  ["loop.discarded"] = ProtoField.uint32("tcdissect.loop.discarded", "SDUs discarded"),
  ["loop.excused"] = ProtoField.uint32("tcdissect.loop.excused", "SDUs excused"),
  ["loop.unknown"] = ProtoField.uint32("tcdissect.loop.unknown", "SDUs unknown"),
  ["loop.reason"] = ProtoField.string("tcdissect.loop.reason", "Reason for a fate in this loop"),
  deciphered = ProtoField.bool("tcdissect.deciphered", "Deciphered by tcdissect check"),
}

local experts = {
  malformed = ProtoExpert.new("tcdissect.expert.malformed",
    "Malformed TC message", expert.group.MALFORMED, expert.severity.ERROR),
  no_response = ProtoExpert.new("tcdissect.expert.no_response",
    "A request has no answer", expert.group.SEQUENCE, expert.severity.WARN),
  no_request = ProtoExpert.new("tcdissect.expert.no_request",
    "The capture holds no request for this answer", expert.group.SEQUENCE, expert.severity.NOTE),
  ignored = ProtoExpert.new("tcdissect.expert.ignored",
    "The skip indicator is not 0, so the receiver ignores the message", expert.group.PROTOCOL, expert.severity.NOTE),
  cut = ProtoExpert.new("tcdissect.expert.cut",
    "The snap length cut the message short", expert.group.UNDECODED, expert.severity.NOTE),
  unconfirmed = ProtoExpert.new("tcdissect.expert.unconfirmed",
    "The layout of this 5G message is not known, so its body is not read", expert.group.UNDECODED, expert.severity.NOTE),
  heuristic = ProtoExpert.new("tcdissect.expert.heuristic",
    "To read NR MAC, turn on mac_nr_udp in Analyze > Enabled Protocols", expert.group.UNDECODED, expert.severity.NOTE),
  fail = ProtoExpert.new("tcdissect.expert.fail",
    "Finding that fails the UE", expert.group.PROTOCOL, expert.severity.ERROR),
  inconclusive = ProtoExpert.new("tcdissect.expert.inconclusive",
    "Finding that leaves the verdict open", expert.group.PROTOCOL, expert.severity.WARN),
  warning = ProtoExpert.new("tcdissect.expert.warning",
    "Finding that changes no verdict", expert.group.PROTOCOL, expert.severity.NOTE),
  unreadable = ProtoExpert.new("tcdissect.expert.unreadable",
    "This plugin cannot read the comment. Update it with tcdissect lua", expert.group.UNDECODED, expert.severity.NOTE),
}

local function values_by_key(keyed)
  local keys, values = {}, {}
  for key in pairs(keyed) do table.insert(keys, key) end
  table.sort(keys)
  for index, key in ipairs(keys) do values[index] = keyed[key] end
  return values
end

protocol.fields = values_by_key(fields)
protocol.experts = values_by_key(experts)

-- Reads the first of these fields that this Wireshark has. Names change between its releases.
local function extractor(...)
  for _, name in ipairs({ ... }) do
    local exists, field = pcall(Field.new, name)
    if exists then return field end
  end
  return function() end
end

local wireshark = {
  number = extractor("frame.number"),
  encapsulation = extractor("frame.encap_type"),
  comment = extractor("frame.comment"),
  mac_nr = extractor("mac-nr"),
}

-- Adds a field that stands for no octets of the frame.
local function add_derived(tree, name, value)
  return tree:add(fields[name], value):set_generated()
end

local function whole_number(digits)
  local number = digits and digits:match("^%d+$") and #digits <= 10 and tonumber(digits)
  return number and number < 2 ^ 32 and number or nil
end

local function from_hex(hex)
  if not (hex and hex:match("^%x+$") and #hex % 2 == 0) then return end
  return (hex:gsub("..", function(pair) return string.char(tonumber(pair, 16)) end))
end

-- Adds a tab to the bytes pane.
local function new_source(octets, title)
  return ByteArray.new((octets:gsub(".", function(octet) return format("%02x", octet:byte()) end))):tvb(title)
end

local function duration(microseconds)
  local sign, size = microseconds < 0 and -1 or 1, floor(math.abs(microseconds) + 0.5)
  return NSTime.new(sign * floor(size / 1000000), sign * (size % 1000000) * 1000)
end

------------------------------------------------------------------------------------------------------------------------
-- Which UE a NAS message belongs to, and which way it travels.

-- S1AP and NGAP. `uplink` has the direction of each procedure that carries NAS, by its code.
local CORES = {
  { name = "s1", initial_ue_message = 12,
    uplink = { [5] = false, [6] = false, [7] = false, [9] = false, [11] = false, [13] = true },
    procedure = extractor("s1ap.procedureCode"), tmsi = extractor("s1ap.m_TMSI"),
    ran_id = extractor("s1ap.ENB_UE_S1AP_ID"), core_id = extractor("s1ap.MME_UE_S1AP_ID") },
  { name = "ng", initial_ue_message = 15,
    uplink = { [4] = false, [14] = false, [26] = false, [28] = false, [29] = false, [46] = true },
    procedure = extractor("ngap.procedureCode"), tmsi = extractor("ngap.fiveG_TMSI"),
    ran_id = extractor("ngap.RAN_UE_NGAP_ID"), core_id = extractor("ngap.AMF_UE_NGAP_ID") },
}

-- LTE and NR. The TMSI is the last 32 bits of its field, which Wireshark fills up to octets with `tmsi_padding` bits.
local RADIOS = {
  { name = "lte", rrc = extractor("lte_rrc"), tmsi = extractor("lte-rrc.m_TMSI"), tmsi_padding = 0,
    up = extractor("lte-rrc.UL_DCCH_Message_element"), down = extractor("lte-rrc.DL_DCCH_Message_element"),
    rnti = extractor("mac-lte.rnti"), mac_ue = extractor("mac-lte.ueid"),
    pdcp = extractor("pdcp-lte"), pdcp_ue = extractor("pdcp-lte.ueid") },
  { name = "nr", rrc = extractor("nr-rrc"), tmsi = extractor("nr-rrc.ng_5G_S_TMSI_Part1"), tmsi_padding = 1,
    up = extractor("nr-rrc.UL_DCCH_Message_element"), down = extractor("nr-rrc.DL_DCCH_Message_element"),
    rnti = extractor("mac-nr.rnti"), mac_ue = extractor("mac-nr.ueid"),
    pdcp = extractor("pdcp-nr"), pdcp_ue = extractor("pdcp-nr.ueid") },
}

local function new_ue()
  return { plain_run = 0, pending = {}, last = {} }
end

local function ue_at(key)
  file.ues[key] = file.ues[key] or new_ue()
  return file.ues[key]
end

local function number_in(field)
  if not field then return -1 end
  local value = field.value
  return type(value) == "number" and value or tonumber(value:tohex(), 16) or -1
end

-- Of the instances of a field, the last that starts in octets `from` up to `to` of the buffer that holds `nas`.
local function last_between(extract, nas, from, to)
  local found
  for _, field in ipairs({ extract() }) do
    if field.offset >= from and field.offset < to and field.source:len() == nas.source:len() then found = field end
  end
  return found
end

-- A frame may hold PDUs of several UEs. Each starts with its procedure code.
local function core_sender(core, nas, pinfo)
  local procedure = last_between(core.procedure, nas, 0, nas.offset) or core.procedure()
  local from, to = procedure.offset, math.huge
  for _, later in ipairs({ core.procedure() }) do
    if later.offset > from then to = math.min(to, later.offset) end
  end
  local function identity(extract) return number_in(last_between(extract, procedure, from, to)) end

  local one, other = tostring(pinfo.src), tostring(pinfo.dst)
  if one > other then one, other = other, one end
  local connection = format("%s %s %s %d", core.name, one, other, identity(core.ran_id))
  if procedure.value == core.initial_ue_message then
    local ue = file.by_tmsi[format("core %d", identity(core.tmsi))] or new_ue()
    file.ues[connection], ue.core_id = ue, nil
    return ue, true
  end
  -- After a handover, only the MME or AMF and its id for the UE are the same.
  local core_id = identity(core.core_id)
  local at_one, at_other = format("node %s %d", one, core_id), format("node %s %d", other, core_id)
  local ue = file.ues[connection]
  if not ue or (ue.core_id or core_id) ~= core_id then
    ue = file.ues[at_one] or file.ues[at_other]
    if not ue or ue.core_id ~= core_id then ue = new_ue() end
  end
  file.ues[connection], file.ues[at_one], file.ues[at_other], ue.core_id = ue, ue, ue, core_id
  return ue, core.uplink[procedure.value]
end

local function radio_key(radio)
  return format("%s %d %d", radio.name, number_in(radio.rnti()), number_in(radio.mac_ue() or radio.pdcp_ue()))
end

-- The view, the UE, whether the message travels up (nil where the view does not tell), and whether PDCP carried it.
local function origin(nas, pinfo)
  for _, core in ipairs(CORES) do
    if core.procedure() then return "core", core_sender(core, nas, pinfo) end
  end
  for _, radio in ipairs(RADIOS) do
    if radio.rrc() then
      local up, down = radio.up() ~= nil, radio.down() ~= nil
      if up == down then up = nil end
      return "radio", ue_at(radio_key(radio)), up, radio.pdcp() ~= nil
    end
  end
  return "log", ue_at(format("log %d", number_in(wireshark.encapsulation())))
end

-- A UE that comes back from idle has a new C-RNTI, and gives its TMSI in RRCConnectionRequest or RRCSetupRequest.
local function radio_with_tmsi()
  for _, radio in ipairs(RADIOS) do
    if radio.tmsi() and radio.rnti() then return radio end
  end
end

local function follow_radio_identity()
  local radio = radio_with_tmsi()
  if not radio then return end
  local tmsi = bits(number_in(radio.tmsi()), radio.tmsi_padding, 32)
  file.ues[radio_key(radio)] = file.by_tmsi[format("radio %d", tmsi)]
end

------------------------------------------------------------------------------------------------------------------------
-- Finding TC messages: whether the body of a NAS message is plaintext (TS 24.301 and 24.501, 4.4 and 9.3).
--
-- S1AP, NGAP and RRC show NAS as it was sent. A log of bare NAS may hold plaintext behind a header that says "ciphered".

local ESM, EMM, TC, SM_5GS, MM_5GS = 2, 7, 15, 0x2E, 0x7E
local NEW_CONTEXT = 3
local CIPHERED_HEADERS = { [2] = true, [4] = true }
local SECURITY_MODE_COMMAND = 0x5D
local LEAST_PADDING, LONGEST_MESSAGE = 4, 1700
local PROOF = 2 -- Bodies in a row that must look plain before the next is taken for plain, whatever it holds.

-- EPS and 5GS NAS. `type_at` is the octet of a mobility management message, from 1, that holds its type.
local EPS = { name = "eps", nas = extractor("nas-eps"), tmsi = extractor("nas-eps.emm.m_tmsi", "nas_eps.emm.m_tmsi"),
  header_size = 6, mobility = EMM, type_at = 2, gives_guti = { [0x42] = true, [0x49] = true, [0x50] = true } }
local FIVE_GS = { name = "5gs", nas = extractor("nas-5gs"), tmsi = extractor("nas-5gs.5g_tmsi", "nas_5gs.5g_tmsi"),
  header_size = 7, mobility = MM_5GS, type_at = 3, gives_guti = { [0x42] = true, [0x54] = true } }

function EPS.header_type(pdu) return pdu:byte(1) % 16 == EMM and floor(pdu:byte(1) / 16) or 0 end
function FIVE_GS.header_type(pdu) return pdu:byte(1) == MM_5GS and (pdu:byte(2) or 0) % 16 or 0 end
function EPS.is_session_management(first) return first % 16 == ESM end
function FIVE_GS.is_session_management(first) return first == SM_5GS end

local function looks_like_nas(system, body)
  local first, number = body:byte(1), body:byte(system.type_at)
  if first == system.mobility then return number and number >= 0x41 and number <= 0x69 end
  number = body:byte(system.type_at + 1)
  return system.is_session_management(first) and number and number >= 0xC1 and number <= 0xEB
end

local function is_srsran_log()
  return number_in(wireshark.encapsulation()) == wtap_encaps.USER1 -- Link type 148.
end

-- Some modems fill a logged message up with zeros.
local function decode_padded(body, system)
  local shortest = #body
  while body:byte(shortest) == 0 do shortest = shortest - 1 end
  for size = math.max(2, shortest), math.min(#body - LEAST_PADDING, LONGEST_MESSAGE) do
    local message = decode(body:sub(1, size), system)
    if not message.problems[1] then return message end
  end
  return decode(body, system)
end

-- What may be said of a body behind a "ciphered" header: "plain", "likely" (plain if it is well formed) or nil.
local function trust_in(system, view, ue, pdu)
  if ue.cipher == 0 then return "plain" end
  if ue.cipher and view ~= "log" then return nil end
  local lacks_mac = pdu:sub(system.header_size - 4, system.header_size - 1) == "\0\0\0\0"
  -- srsRAN logs a few 5GS messages after ciphering them, among others that it logs before.
  if system == FIVE_GS and is_srsran_log() then return lacks_mac and "plain" or "likely" end
  if ue.plain_run >= PROOF then return "plain" end
  if ue.garbled then return nil end
  if view == "log" then
    if is_srsran_log() then return "plain" end
    if lacks_mac and (not ue.cipher or ue.plain_run > 0) then return "plain" end
    if ue.plain_run > 0 then return "likely" end
  end
  return not file.ciphering and "likely" or nil
end

-- Learns what any other NAS message, or ciphertext, tells of a UE's security.
local function learn(system, view, ue, nas, body, behind_cipher, trust)
  if not looks_like_nas(system, body) then
    if behind_cipher then
      ue.garbled, ue.plain_run = true, 0
      if ue.cipher == 0 then ue.cipher = nil end -- The capture may lack the command that turned ciphering on.
    end
    return
  end
  ue.has_nas = true
  if behind_cipher then ue.plain_run = ue.plain_run + 1 end
  if trust ~= "plain" or body:byte(1) ~= system.mobility then return end
  local number, algorithms = body:byte(system.type_at, system.type_at + 1)
  if number == SECURITY_MODE_COMMAND and algorithms then
    ue.cipher, ue.plain_run, ue.garbled = bits(algorithms, 4, 3), 0, false
    file.ciphering = file.ciphering or ue.cipher ~= 0
  elseif system.gives_guti[number] then
    local tmsi = last_between(system.tmsi, nas, nas.offset, nas.offset + nas.len)
    if tmsi then file.by_tmsi[format("%s %d", view, tmsi.value)] = ue end
    file.has_radio_tmsi = file.has_radio_tmsi or view == "radio"
  end
end

-- Wireshark cannot give a range for every field of a damaged frame.
local function range_of(field)
  local readable, range = pcall(function() return field.range end)
  return readable and range and range:len() > 0 and range or nil
end

-- The TC message in one instance of nas-eps or nas-5gs, if it surely holds one.
local function message_in(system, nas, pdu, tvb, pinfo)
  local view, ue, uplink, in_pdcp = origin(nas, pinfo)
  local header = system.header_type(pdu)
  local start = header == 0 and 0 or system.header_size
  local body = pdu:sub(start + 1)
  if header > 4 or body == "" then return end

  local trust = "plain"
  if CIPHERED_HEADERS[header] then trust = trust_in(system, view, ue, pdu) end
  -- In a capture that starts late, Wireshark takes PDCP ciphertext for RRC, and may find NAS in it.
  if trust and header ~= NEW_CONTEXT and not ue.has_nas and in_pdcp then trust = "likely" end
  if body:byte(1) % 16 ~= TC then return learn(system, view, ue, nas, body, CIPHERED_HEADERS[header], trust) end
  if not trust then return end

  local message = (view == "log" and not is_srsran_log() and decode_padded or decode)(body, system.name)
  if message.kind and uplink ~= nil and uplink ~= message.kind.uplink then
    complain(message, "it travels %s, but only the %s sends it", uplink and "up" or "down",
      uplink and "test system" or "UE")
  end
  if trust == "likely" and (message.problems[1] or message.unconfirmed or message.skip ~= 0) then return end
  ue.has_nas = true
  if CIPHERED_HEADERS[header] then ue.plain_run = ue.plain_run + 1 end
  message.cut = tvb:reported_len() > tvb:len() and nas.source:len() == tvb:len() and nas.offset + #pdu == tvb:len()
  message.ue, message.start, message.protected = ue, start, header ~= 0 and pdu
  return message
end

local function add_messages(system, messages, tvb, pinfo)
  local outer
  for index, nas in ipairs({ system.nas() }) do
    local range = range_of(nas)
    local contained = range and outer and nas.offset > outer.offset and nas.offset < outer.offset + outer.len
    if range and not (contained and nas.source:len() == outer.source:len()) then
      outer = nas
      local message = message_in(system, nas, range:bytes():raw(), tvb, pinfo)
      if message then
        message.instance, message.nas = index, system.nas
        table.insert(messages, message)
      end
    end
  end
end

local function find_messages(tvb, pinfo)
  follow_radio_identity()
  local messages = {}
  add_messages(EPS, messages, tvb, pinfo)
  add_messages(FIVE_GS, messages, tvb, pinfo)
  return messages
end

------------------------------------------------------------------------------------------------------------------------
-- Requests and their answers.

local TIMEOUT = 5.0 -- Seconds, as in `tcdissect check`.
local MOST_PENDING = 256

-- The oldest request of this kind that is still in time, or else the latest.
local function take_request(pending, answer)
  local chosen
  for index, request in ipairs(pending) do
    if request.kind.answer == answer.type then
      chosen = index
      if answer.time - request.time <= TIMEOUT then break end
    end
  end
  return chosen and table.remove(pending, chosen)
end

local function follow(message, pinfo)
  local ue, kind = message.ue, message.kind
  message.frame, message.time = pinfo.number, pinfo.abs_ts
  if not kind or message.skip ~= 0 then return end

  local last = ue.last[kind.uplink]
  if message.protected and last and last.protected == message.protected then -- Even the sequence number is the same.
    message.original = last
    return
  end
  ue.last[kind.uplink] = message

  if kind.uplink then
    message.request = take_request(ue.pending, message)
    if message.request then message.request.response = message end
  end
  -- With one pass, silence can be told only on a later frame.
  message.overdue = {}
  for _, request in ipairs(ue.pending) do
    if not (request.told or request.problems[1] or request.unconfirmed) and message.time - request.time > TIMEOUT then
      request.told = true
      table.insert(message.overdue, request)
    end
  end
  if kind.answer then
    table.insert(ue.pending, message)
    if #ue.pending > MOST_PENDING then table.remove(ue.pending, 1) end
  end
end

local function is_unanswered(message)
  local owes = message.kind and message.kind.answer and message.skip == 0 and not message.problems[1]
  return owes and not (message.response or message.original or message.unconfirmed)
end

------------------------------------------------------------------------------------------------------------------------
-- Drawing a TC message.

local function draw_items(items, octets, tree)
  for _, item in ipairs(items) do
    local field = fields[item.name]
    local branch = item.size > 0 and tree:add(field, octets(item.at, item.size), item.value)
      or tree:add(field, item.value)
    branch:set_text(item.label .. ": " .. item.text)
    draw_items(item, octets, branch)
  end
end

-- In an annotated capture, what is missing is for the check to say: it also saw what stays ciphered here.
local function draw_exchange(message, pinfo, tree)
  local request, knows_the_end = message.request, file.looks_ahead and pinfo.visited
  if message.original then
    add_derived(tree, "copy_of", message.original.frame)
  elseif request then
    add_derived(tree, "request_in", request.frame)
    add_derived(tree, "response_time", duration((message.time - request.time) * 1e6))
  elseif message.response and knows_the_end then
    add_derived(tree, "response_in", message.response.frame)
  end
  if file.results.verdict then return end

  if knows_the_end and is_unanswered(message) then
    tree:add_proto_expert_info(experts.no_response, "The capture holds no " .. MESSAGES[message.kind.answer].name)
  elseif message.overdue and message.kind.uplink and not request then
    tree:add_proto_expert_info(experts.no_request)
  end
  for _, overdue in ipairs(message.overdue or {}) do
    add_derived(tree, "unanswered", overdue.frame):add_proto_expert_info(experts.no_response,
      format("%s in frame %d has no answer after %.1f s", overdue.name, overdue.frame, message.time - overdue.time))
  end
end

local function octets_of(message)
  if not message.instance then return new_source(message.octets, "Deciphered TC message")() end
  local nas = select(message.instance, message.nas())
  local range = nas and range_of(nas)
  return range and range:len() >= message.start + #message.octets and range(message.start, #message.octets)
end

-- Returns what the Info column is to say.
local function draw_message(message, pinfo, root)
  local octets = octets_of(message)
  if not octets then return end
  local kind, mode = message.kind, message.latest.mode
  local title = message.name .. (mode and ", mode " .. mode.text or "")
  local tree = root:add(protocol, octets):append_text(": " .. title)
  local name = tree:add(fields.message, message.type and octets(1, 1) or octets, message.name)
  tree:add(fields.skip, octets(0, 1), message.skip)
  if message.type then tree:add(fields.type, octets(1, 1), message.type) end
  if kind then
    local spec = kind.spec or message.system == "5gs" and "38.509, as in TS 36.509" or "36.509"
    name:append_text(format(" (TS %s %s)", spec, kind.clause))
    add_derived(tree, "direction", kind.uplink and "ul" or "dl")
  end
  draw_items(message.items, octets, tree)

  if not message.instance then add_derived(tree, "deciphered", true) end
  if message.skip ~= 0 then tree:add_proto_expert_info(experts.ignored) end
  if message.cut then
    tree:add_proto_expert_info(experts.cut)
  elseif message.unconfirmed then
    tree:add_proto_expert_info(experts.unconfirmed)
  elseif message.problems[1] then
    title = title .. ", malformed"
    for _, problem in ipairs(message.problems) do
      tree:add_proto_expert_info(experts.malformed, "Malformed: " .. problem)
    end
  end
  draw_exchange(message, pinfo, tree)
  tree:add(fields.info, title):set_hidden()
  pinfo.cols.protocol:append("/TC")
  return title
end

------------------------------------------------------------------------------------------------------------------------
-- The octets of a wrong echo: where it differs from what was expected, and where the frame holds them.

local MOST_DIFFERENCES, SHOWN_OCTETS, CONTEXT = 8, 16, 12
local ALIKE_BY_CHANCE = 1 -- So many equal octets do not end a difference.

-- The stretches of `actual` that differ, each as an offset and a size. What only one side has is the last.
local function differences(expected, actual)
  local found, common = {}, math.min(#expected, #actual)
  for at = 0, common - 1 do
    if expected:byte(at + 1) ~= actual:byte(at + 1) then
      local last = found[#found]
      if last and last.at + last.size + ALIKE_BY_CHANCE >= at then
        last.size = at + 1 - last.at
      else
        found[#found + 1] = { at = at, size = 1 }
      end
    end
  end
  if #expected ~= #actual then found[#found + 1] = { at = common, size = math.abs(#expected - #actual) } end
  return found
end

-- Every tab of the bytes pane: the frame, and what Wireshark has reassembled or deciphered. The innermost is first.
local function data_sources(tvb)
  local sources, seen = {}, {}
  local function add(source)
    local octets = source:raw()
    if not seen[octets] then table.insert(sources, 1, { tvb = source, octets = octets }) end
    seen[octets] = true
  end
  pcall(add, tvb)
  for _, field in ipairs({ all_field_infos() }) do pcall(function() add(field.source) end) end
  return sources
end

-- The source that holds octets `from` up to `to` of the SDU once only, and where in it the SDU starts.
local function search(sources, sdu, from, to)
  local wanted = sdu:sub(from + 1, to)
  for _, source in ipairs(sources) do
    local at = source.octets:find(wanted, 1, true)
    if at and not source.octets:find(wanted, at + 1, true) then return source.tvb, at - 1 - from end
  end
end

local function in_hex(octets)
  local shown = octets:sub(1, SHOWN_OCTETS):gsub(".", function(octet) return format("%02x ", octet:byte()) end)
  return octets == "" and "nothing" or #octets > SHOWN_OCTETS and shown .. "..." or shown:sub(1, -2)
end

local function describe(difference, evidence)
  local at, size = difference.at, difference.size
  local first = (whole_number(evidence.details.from) or 0) + at
  local expected, actual = evidence.expected:sub(at + 1, at + size), evidence.actual:sub(at + 1, at + size)
  local place = size == 1 and format("Octet %d", first) or format("Octets %d to %d", first, first + size - 1)
  difference.octet, difference.expected, difference.actual = math.min(first, 2 ^ 32 - 1), expected, actual
  difference.text = format("%s: expected %s, actual %s", place, in_hex(expected), in_hex(actual))
end

-- Gives each difference its range. A frame may hold the whole SDU, one segment of it, or only ciphertext.
local function locate(evidence, tvb)
  local actual, own = evidence.actual, nil
  local found, sources = differences(evidence.expected, actual), data_sources(tvb)
  local whole, whole_start = search(sources, actual, 0, #actual)
  for index = 1, math.min(#found, MOST_DIFFERENCES) do
    local difference = found[index]
    describe(difference, evidence)
    local at, size = difference.at, #difference.actual
    if size == 0 then at, size = #actual - 1, 1 end -- It is too short: its last octet shows where it stops.
    local source, start = whole, whole_start
    if not source then source, start = search(sources, actual, math.max(at - CONTEXT, 0), at + size + CONTEXT) end
    if not source then
      own = own or new_source(actual, "Actual uplink")
      source, start = own, 0
    end
    difference.range = source(start + at, size)
  end
  evidence.differences, evidence.expected_source = found, new_source(evidence.expected, "Expected uplink")
end

local function draw_differences(evidence, tree)
  for index, difference in ipairs(evidence.differences) do
    if not difference.range then
      tree:add(format("Further differences: %d", #evidence.differences - index + 1))
      break
    end
    local branch = tree:add(fields["finding.octet"], difference.range, floor(difference.octet))
    branch:set_text(difference.text)
    if difference.expected ~= "" then
      branch:add(fields["finding.expected"], evidence.expected_source(difference.at, #difference.expected))
    end
    if difference.actual ~= "" then branch:add(fields["finding.actual"], difference.range) end
  end
end

------------------------------------------------------------------------------------------------------------------------
-- The packet comments of `tcdissect check --annotate`. Each line is a link between two frames, or has the form
--   tcdissect/1: subject word (name value; name value): text
-- Anyone can edit a comment, so nothing in one is taken on trust.

local LINKS = { ["echoes"] = "echo_of", ["is echoed in"] = "echo_in" }
local SEVERITIES = { fail = true, inconclusive = true, warning = true }
local FATES = { "echoed", "wrong", "missing", "discarded", "excused", "unknown" }
local PLAIN_SUBJECTS = { verdict = true, ["UE verdict"] = true, loop = true, fate = true, fates = true }

local function read_link(line)
  local own, verb, other, sign, whole, part = line:match("^frame (%d+) (.-) frame (%d+) after (%-?)(%d+)%.(%d%d%d) ms")
  if not LINKS[verb] or tonumber(other) >= 2 ^ 32 or #whole > 10 then return end
  local latency = (tonumber(whole) * 1000 + tonumber(part)) * (sign == "" and 1 or -1)
  return { subject = "link", field = LINKS[verb], own = tonumber(own), other = tonumber(other), latency = latency,
    is_right = line:find(" ms, right", 1, true) }
end

local function read_note(line)
  local head, listed, rest = line:match("^([^(]+) %(([^)]*)%)(.*)")
  if not head then return end
  local subject, word = head:match("^(deciphered) (.+)")
  if not subject then subject, word = head:match("^(.+) (%S+)$") end
  local note = { subject = subject, word = word, details = {}, text = rest:match("^: (.*)") or "" }
  for name, value in listed:gmatch("(%w+) ([^;]*)") do note.details[name] = value end
  if subject == "finding" or subject == "capture finding" then
    return SEVERITIES[note.details.severity or ""] and note
  elseif subject == "deciphered" then
    note.octets = from_hex(note.details.octets)
    return note.octets and note.octets:byte(1) % 16 == TC and note
  elseif subject == "evidence" then
    note.expected, note.actual = from_hex(note.details.expected), from_hex(note.details.actual)
    return note.expected and note.actual and note
  end
  return PLAIN_SUBJECTS[subject or ""] and note
end

local function read_comments(...)
  if not ... then return end
  local notes, seen = {}, {} -- Wireshark 4.6 gives a comment of several lines whole, and line by line as well.
  for _, comment in ipairs({ ... }) do
    for line in comment.value:gmatch("[^\r\n]+") do
      local version, rest = line:match("^tcdissect/(%d+): (.*)")
      if version and not seen[line] then
        seen[line] = true
        local note = version == "1" and (read_link(rest) or read_note(rest)) or { subject = "unreadable" }
        notes[#notes + 1] = note
        notes.to_remember = notes.to_remember or (note.subject ~= "link" and note.subject ~= "fate")
      end
    end
  end
  return notes
end

-- Keeps what the summary needs, and adds a deciphered message to the frame's own unless Wireshark found it too.
local function remember(note, frame, messages)
  local results, subject = file.results, note.subject
  note.frame = frame
  if subject == "verdict" then
    results.verdict = note
  elseif subject == "UE verdict" then
    table.insert(results.ues, note)
  elseif subject == "loop" then
    note.reasons = {}
    table.insert(results.loops, note)
  elseif subject == "fates" and results.loops[1] then
    table.insert(results.loops[#results.loops].reasons, note)
  elseif subject == "finding" or subject == "capture finding" then
    local number = whole_number(note.details.number) or 0
    results.findings[number] = results.findings[number] or note
  elseif subject == "deciphered" then
    for _, message in ipairs(messages) do
      if message.instance and message.octets == note.octets then return end
    end
    local message = decode(note.octets, note.details.system)
    message.ue = ue_at("named " .. (note.details.UE or ""))
    table.insert(messages, message)
  end
end

-- Each painter adds a note to the tree, and may return a few words for the tree's title and the Info column.
local painters = {}

local function add_details(tree, note, names)
  if note.details.UE then add_derived(tree, "ue", note.details.UE) end
  for _, name in ipairs(names) do
    local value = whole_number(note.details[name:match("%a+$")])
    if value then add_derived(tree, name, value) end
  end
end

-- In a part cut from an annotated capture, the frames have other numbers than the comments name. Links are left out.
function painters.link(note, tree, frame, notes)
  local words = note.field == "echo_in" and "echoed" or "echo"
  if note.own == frame then
    add_derived(tree, note.field, note.other)
    words = format(note.field == "echo_in" and "echoed in %d" or "echo of %d", note.other)
  end
  add_derived(tree, "latency", duration(note.latency))
  if note.is_right and not notes.has_echoed then add_derived(tree, "fate", "echoed") end
  notes.has_echoed = notes.has_echoed or note.is_right
  return words
end

function painters.fate(note, tree)
  local branch = add_derived(tree, "fate", note.word)
  if note.text ~= "" then
    branch:append_text(" (" .. note.text .. ")")
    add_derived(branch, "fate.reason", note.text)
  end
  if note.details.clause then add_derived(branch, "fate.clause", note.details.clause) end
  return note.word
end

function painters.fates(note, tree)
  add_derived(tree, "loop.reason", note.text):set_text(format("%s %s: %s", note.details.count or "?", note.word, note.text))
end

function painters.finding(note, tree, frame, notes)
  local details, rule = note.details, RULES[note.word]
  local field = fields[note.subject == "finding" and "finding" or "capture_finding"]
  local evidence = notes.evidence and notes.evidence[details.number or ""] or {}
  local branch = evidence.range and tree:add(field, evidence.range, note.word) or tree:add(field, note.word)
  branch:set_generated()
  if rule then branch:append_text(" (" .. rule.summary .. ")") end
  for _, packet in ipairs(evidence) do draw_differences(packet, branch) end
  add_derived(branch, "finding.message", note.text)
  add_derived(branch, "finding.severity", details.severity)
  if details.clause then add_derived(branch, "finding.clause", details.clause) end
  add_details(branch, note, { "finding.count" })
  local others, cites_this = {}, false
  for digits in (details.frames or ""):gmatch("%d+") do
    local cited = whole_number(digits)
    if cited == frame then cites_this = true else others[#others + 1] = cited end
  end
  for _, other in ipairs(cites_this and others or {}) do add_derived(branch, "finding.frame", other) end
  if rule then add_derived(branch, "finding.advice", rule.advice) end
  branch:add_proto_expert_info(experts[details.severity], note.word .. ": " .. note.text)
  return note.word
end
painters["capture finding"] = painters.finding

function painters.loop(note, tree)
  local branch = add_derived(tree, "loop", note.word)
  if note.text ~= "" then branch:append_text(" (" .. note.text .. ")") end
  add_details(branch, note, { "loop.downlink", "loop.expected", "loop.uplink", "loop.matched" })
  for _, fate in ipairs(FATES) do
    local count = whole_number(note.details[fate])
    if count then add_derived(branch, "loop." .. fate, count) end
  end
  return "loop " .. note.word
end

function painters.verdict(note, tree)
  add_derived(tree, "verdict", note.word):append_text(" (" .. note.text .. ")")
  return "verdict " .. note.word
end

painters["UE verdict"] = function(note, tree)
  add_details(add_derived(tree, "ue_verdict", note.word), note, {})
end

function painters.unreadable(_, tree)
  tree:add_proto_expert_info(experts.unreadable)
end

-- Sorts the evidence by the number of its finding, and returns the first difference.
local function gather_evidence(notes, tvb)
  local first
  for _, note in ipairs(notes) do
    if note.subject == "evidence" then
      locate(note, tvb)
      local difference = note.differences[1]
      notes.evidence = notes.evidence or {}
      notes.evidence[note.word] = notes.evidence[note.word] or { range = difference and difference.range }
      table.insert(notes.evidence[note.word], note)
      first = first or difference
    end
  end
  return first
end

local function draw_notes(notes, tvb, pinfo, root)
  local tree, words, frame = nil, {}, pinfo.number
  local differing = notes.to_remember and gather_evidence(notes, tvb)
  for _, note in ipairs(notes) do
    local paint = painters[note.subject]
    if paint then
      tree = tree or (differing and root:add(protocol, differing.range) or root:add(protocol)):set_generated()
      words[#words + 1] = paint(note, tree, frame, notes)
    end
  end
  if words[1] then
    local text = table.concat(words, ", ")
    tree:append_text(": " .. text .. (differing and ". " .. differing.text or ""))
    tree:add(fields.info, text):set_hidden()
    return text
  end
end

------------------------------------------------------------------------------------------------------------------------
-- srsRAN's link types 147 to 152, and its MAC frames on UDP. These link types are free for anyone's use, so a frame
-- that lacks srsRAN's form still goes to whatever the DLT_USER table names.

protocol.prefs.srsran = Pref.bool("Open srsRAN's captures", true,
  "Reads link types 147 to 152 as MAC, NAS, MAC behind UDP, S1AP, 5GS NAS and NGAP, and UDP port 5847 as MAC")

local srsran = Proto("srsran_udp", "srsRAN MAC on UDP")
local MAC_SIGNATURE, MAC_PORT, UDP_HEADER = "mac-lte", 5847, 8
local INFO_LAYER = "pdcp-lte.layer_to_show"
local frees_info

local function builtin(name)
  local exists, dissector = pcall(Dissector.get, name)
  return exists and dissector or nil
end

local mac, nas_eps, udp, s1ap = builtin("mac-lte-framed"), builtin("nas-eps"), builtin("udp"), builtin("s1ap")
local nas_5gs, ngap, users = builtin("nas-5gs"), builtin("ngap"), builtin("user_dlt")

-- A damaged frame raises an error here, which Wireshark has by then shown as a malformed packet.
local function hand_over(dissector, tvb, pinfo, tree)
  if not dissector then return false end
  pcall(dissector.call, dissector, tvb, pinfo, tree)
  return true
end

-- While it shows "RLC Info", PDCP locks the Info column for the rest of the frame. The user's setting is put back.
local function hand_to_mac(tvb, pinfo, tree)
  if frees_info then set_preference(INFO_LAYER, "show-traffic") end
  local taken = hand_over(mac, tvb, pinfo, tree)
  if frees_info then set_preference(INFO_LAYER, "show-rlc") end
  return taken
end

local function signed_mac(tvb, start, pinfo, tree)
  local context = start + #MAC_SIGNATURE
  if tvb:len() <= context or tvb:raw(start, #MAC_SIGNATURE) ~= MAC_SIGNATURE then return false end
  return hand_to_mac(tvb(context):tvb(), pinfo, tree)
end

local function starts_like(tvb, pattern)
  return tvb:len() > 0 and tvb:raw(0, math.min(tvb:len(), 16)):find(pattern)
end

local function reads_mac(tvb, pinfo, tree) -- Radio type, direction, RNTI type, and a tag.
  return starts_like(tvb, "^[\1\2][\0\1][\0-\10][\1-\17]") and hand_to_mac(tvb, pinfo, tree)
end

local function reads_5gs_nas(tvb, pinfo, tree)
  local discriminator = tvb:len() > 0 and tvb(0, 1):uint()
  return (discriminator == MM_5GS or discriminator == SM_5GS) and hand_over(nas_5gs, tvb, pinfo, tree)
end

local function reads_nas(tvb, pinfo, tree)
  if reads_5gs_nas(tvb, pinfo, tree) then return true end
  local discriminator = tvb:len() > 0 and tvb(0, 1):uint() % 16
  return (discriminator == ESM or discriminator == EMM or discriminator == TC) and hand_over(nas_eps, tvb, pinfo, tree)
end

local function reads_udp(tvb, pinfo, tree)
  if signed_mac(tvb, UDP_HEADER, pinfo, tree) then return true end
  if not starts_like(tvb, "^........%l+%-[ln][tr]") then return false end -- Such as rlc-lte or mac-nr.
  -- Only Wireshark's own heuristics read these, and Lua cannot turn one on.
  local taken = hand_over(udp, tvb, pinfo, tree)
  if starts_like(tvb, "^........mac%-nr") and not wireshark.mac_nr() then
    tree:add(protocol):add_proto_expert_info(experts.heuristic)
  end
  return taken
end

local function reader_of(application_protocol)
  return function(tvb, pinfo, tree) -- Kind of PDU, procedure code, criticality.
    return starts_like(tvb, "^[\0\32\64].[\0\64\128]") and hand_over(application_protocol, tvb, pinfo, tree)
  end
end

-- A dissector is not told which table entry called it, so each link type has a protocol of its own.
local link_types, claims = DissectorTable.get("wtap_encap"), {}
for index, reads in ipairs({ reads_mac, reads_nas, reads_udp, reader_of(s1ap), reads_5gs_nas, reader_of(ngap) }) do
  local number = 146 + index
  local link = Proto(format("srsran_link_%d", number), format("srsRAN link type %d", number))
  local encapsulation = wtap_encaps[format("USER%d", index - 1)]
  function link.dissector(tvb, pinfo, tree)
    if not reads(tvb, pinfo, tree) then hand_over(users, tvb, pinfo, tree) end
  end
  claims[encapsulation] = link
end

function srsran.dissector(tvb, pinfo, tree)
  return protocol.prefs.srsran and signed_mac(tvb, 0, pinfo, tree) and tvb:len() or 0
end
DissectorTable.get("udp.port"):add(MAC_PORT, srsran)

local function claim_link_types()
  frees_info = get_preference and get_preference(INFO_LAYER) == "show-rlc"
  for encapsulation, link in pairs(claims) do
    link_types:add(encapsulation, not protocol.prefs.srsran and users or link)
  end
end

------------------------------------------------------------------------------------------------------------------------
-- The summary and the colours of the Tools menu.

local COLOURS = {
  [1] = "tcdissect.expert.fail || tcdissect.expert.malformed || tcdissect.fate == \034wrong\034 || tcdissect.fate == \034missing\034",
  [2] = "tcdissect.expert.inconclusive || tcdissect.expert.no_response || tcdissect.fate == \034unknown\034",
  [4] = "tcdissect.message",
  [10] = "tcdissect.fate == \034excused\034 || tcdissect.fate == \034discarded\034",
  [6] = "tcdissect.echo_in",
  [7] = "tcdissect.echo_of",
}

local FILTER_BUTTONS = {
  { label = "Findings", filter = "tcdissect.finding || tcdissect.capture_finding || tcdissect.expert.malformed"
    .. " || tcdissect.expert.no_response" },
  { label = "Not echoed", filter = "tcdissect.fate.reason" },
  { label = "TC messages", filter = "tcdissect.message" },
  { label = "All frames", filter = "" },
}

local function summarise_fates(loop, say)
  local counts = {}
  for _, fate in ipairs(FATES) do
    local count = whole_number(loop.details[fate]) or 0
    if count > 0 then table.insert(counts, format("%d %s", count, fate)) end
  end
  if counts[1] then say("    Fates: %s", table.concat(counts, ", ")) end
  for _, note in ipairs(loop.reasons) do
    local details = note.details
    say("      %s %s from frame %s: %s%s", details.count or "?", note.word, (details.frames or ""):match("%d+") or "?",
      note.text, details.clause and " (TS " .. details.clause .. ")" or "")
  end
end

local function summarise_results(results, say)
  if results.verdict then say("Verdict: %s\n  %s", results.verdict.word:upper(), results.verdict.text) end
  if results.ues[1] then say("\nUEs") end
  for _, note in ipairs(results.ues) do say("  %s: %s", note.details.UE or "?", note.word) end
  say(results.loops[1] and "\nLoops" or "\nNo loop was closed.")
  for _, note in ipairs(results.loops) do
    local of = setmetatable({}, { __index = function(_, name) return note.details[name] or "?" end })
    say("  Frame %d: mode %s, %s (%s)", note.frame, note.word, note.text, of.UE)
    say("    %s down, %s expected, %s up, %s right", of.downlink, of.expected, of.uplink, of.matched)
    summarise_fates(note, say)
  end
  say(next(results.findings) and "\nFindings" or "\nNo findings.")
  for _, note in ipairs(values_by_key(results.findings)) do
    local details = note.details
    say("  %s: %s (TS %s)%s", details.severity, note.word, details.clause or "?",
      details.frames and ", frames " .. details.frames or "")
    say("    %s", note.text)
  end
end

local function summarise_messages(say)
  local count, loops, faults = 0, {}, {}
  for _, messages in ipairs(values_by_key(file.frames)) do
    for _, message in ipairs(messages) do
      local mode, where = message.latest.mode, format("  Frame %d: ", message.frame)
      if not message.original then
        count = count + 1
        if message.type == CLOSE_LOOP and mode then table.insert(loops, where .. "mode " .. mode.text) end
        if message.problems[1] and not message.cut then
          table.insert(faults, where .. message.name .. " is malformed: " .. message.problems[1])
        elseif is_unanswered(message) then
          table.insert(faults, where .. message.name .. " has no answer")
        end
      end
    end
  end
  say("This file holds no verdict. For one, choose Tools > tcdissect > Check this capture.")
  say("\nTC messages in plaintext: %d", count)
  if file.ciphering then say("NAS is ciphered in this file. The annotated copy shows the deciphered messages.") end
  if loops[1] then say("\nLoops\n%s", table.concat(loops, "\n")) end
  if faults[1] then say("\nFaults in the messages\n%s", table.concat(faults, "\n")) end
end

local function summary()
  if not file or file.looks_ahead == nil then return "Open a capture first." end
  local lines, results = { "UE test loops\n" }, file.results -- A plain first line keeps Qt from seeing HTML.
  local function say(...) table.insert(lines, format(...)) end
  if results.verdict or results.loops[1] or next(results.findings) then
    summarise_results(results, say)
  else
    summarise_messages(say)
  end
  return table.concat(lines, "\n")
end

local function filter_by(button)
  set_filter(button.filter)
  apply_filter()
end

local function show_summary()
  local window = TextWindow.new("tcdissect summary")
  window:set(summary())
  for _, button in ipairs(FILTER_BUTTONS) do
    window:add_button(button.label, function() filter_by(button) end)
  end
  return window
end

local function colour_frames()
  for slot, filter in pairs(COLOURS) do set_color_filter_slot(slot, filter) end
  redissect_packets()
end

------------------------------------------------------------------------------------------------------------------------
-- Tools > tcdissect > Check this capture. Lua starts programs through a shell, so the command lines are fixed, and all
-- else travels through a pipe and a private folder. The other half is tcdissect/cli/menu.py.

local PROGRAM = "tcdissect" -- `tcdissect lua --install` and `tcdissect open` put their own here.
local SEPARATOR = package.config:sub(1, 1)
local BY_HAND = "Run this in a terminal, with the name of the file:\n\n  tcdissect open CAPTURE"
local NOT_STARTED = "tcdissect did not start. `tcdissect lua --install` tells the plugin where it is. " .. BY_HAND
local open_folder -- That of the copy which was opened last. It outlives its window.

protocol.prefs.options = Pref.string("Options of the check", "",
  "What Tools > tcdissect > Check this capture passes to tcdissect check, such as --timeout 2 --release 15")

local function content_of(path)
  local opened = io.open(path, "rb")
  if not opened then return end
  local content = opened:read("*a")
  opened:close()
  return content
end

local function start(step, mode)
  -- cmd.exe would look for the program in the current folder, where captures from anywhere may lie.
  local setting = "set NoDefaultCurrentDirectoryInExePath=1&& "
  if SEPARATOR == "/" then
    setting = format("TCDISSECT_WIRESHARK=%s ", (content_of("/proc/self/stat") or ""):match("^%d*"))
  end
  return assert(io.popen(setting .. PROGRAM .. " lua --menu " .. step, mode))
end

-- Wireshark does not tell Lua which file is open. Where tcdissect cannot see that either, it gets the frames.
local function export_frames(folder)
  local dumpers, tap, problem = {}, Listener.new("frame"), nil
  local function dump()
    local kind = wireshark.encapsulation().value
    local path = format("%s%sframes-%d.pcap", folder, SEPARATOR, kind)
    dumpers[kind] = dumpers[kind] or Dumper.new(path, wtap_pcap_nsec_file_type_subtype(), kind)
    dumpers[kind]:dump_current()
  end
  function tap.packet()
    local dumped, why = pcall(dump)
    if not dumped then problem = why end
  end
  retap_packets()
  tap:remove()
  for _, dumper in pairs(dumpers) do dumper:close() end
  return next(dumpers) and not problem
end

-- Fills `job` with its folder, the text to show, and the annotated copy if there is one.
local function run_check(job)
  local pipe = start("prepare", "r")
  local folder = (pipe:read("*a") or ""):match("([^\r\n]*tcdissect%-[%w_]+)%s*$")
  pipe:close()
  if not (folder and Dir.exists(folder)) then return end
  local function inside(name) return folder .. SEPARATOR .. name end
  job.folder, job.text = folder, "These frames cannot be handed over as pcap. " .. BY_HAND
  if not (content_of(inside("source")) or export_frames(folder)) then return end
  pipe = start("judge", "w")
  pipe:write(folder, "\n", protocol.prefs.options)
  pipe:close()
  job.text = content_of(inside("result.txt")) or "The check gave no result. " .. BY_HAND
  local copy = io.open(inside("annotated.pcapng"), "rb")
  job.copy = copy and copy:close() and inside("annotated.pcapng")
end

local function check_anew()
  local job = { text = NOT_STARTED }
  pcall(run_check, job) -- A Lua may lack io.popen.
  local window = TextWindow.new("tcdissect check")
  window:set("The check of this capture\n\n" .. job.text)
  window:set_atclose(function()
    if job.folder and job.folder ~= open_folder then Dir.remove_all(job.folder) end
  end)
  if not job.copy then return end
  -- Opening a file closes the present one without asking, so that is left to the user.
  local function open_copy()
    if open_folder == job.folder or not Dir.exists(job.folder) then return end
    open_capture_file(job.copy, "")
    if open_folder then Dir.remove_all(open_folder) end
    open_folder = job.folder
    colour_frames()
  end
  window:add_button("Open the annotated copy", open_copy)
  window:add_button("Open it at the findings", function()
    open_copy()
    filter_by(FILTER_BUTTONS[1])
  end)
end

-- A verdict in the file may rest on keys and options that are not known here, so it is not replaced unasked.
local function check_capture()
  if not file or file.looks_ahead == nil then return show_summary() end
  if not file.results.verdict then return check_anew() end
  show_summary():add_button("Check again", check_anew)
end

if gui_enabled() then
  register_menu("tcdissect/Check this capture", check_capture, MENU_TOOLS_UNSORTED)
  register_menu("tcdissect/Summary", show_summary, MENU_TOOLS_UNSORTED)
  register_menu("tcdissect/Colour the frames", colour_frames, MENU_TOOLS_UNSORTED)
end

------------------------------------------------------------------------------------------------------------------------
-- The post-dissector. Wireshark's NAS dissectors hand no TC message to a plugin, so this one runs after them.

function protocol.init()
  file = {
    studied_to = 0, -- The last frame that was studied.
    frames = {}, -- The TC messages of each frame that has any.
    ues = {},
    by_tmsi = {},
    results = { ues = {}, loops = {}, findings = {} },
  }
  claim_link_types()
end

local function study(tvb, pinfo, notes)
  local messages = find_messages(tvb, pinfo)
  for _, note in ipairs(notes) do
    remember(note, pinfo.number, messages)
  end
  for _, message in ipairs(messages) do
    follow(message, pinfo)
  end
  file.studied_to = pinfo.number
  file.frames[pinfo.number] = messages[1] and messages or nil
end

function protocol.dissector(tvb, pinfo, tree)
  if file.looks_ahead == nil then
    -- `tshark -2` without a filter gives no fields in its first pass, so that pass tells nothing of later frames.
    file.looks_ahead = not pinfo.visited and wireshark.number() ~= nil
  end
  local notes = read_comments(wireshark.comment())
  local signals = EPS.nas() or FIVE_GS.nas() or (file.has_radio_tmsi and radio_with_tmsi())
  if not (notes or signals) then return end

  local titles = {}
  if signals or notes.to_remember then
    if not pinfo.visited or pinfo.number > file.studied_to then study(tvb, pinfo, notes or {}) end
    for _, message in ipairs(file.frames[pinfo.number] or {}) do
      titles[#titles + 1] = draw_message(message, pinfo, tree)
    end
  end
  if notes then titles[#titles + 1] = draw_notes(notes, tvb, pinfo, tree) end
  if titles[1] then pinfo.cols.info:prepend("[" .. table.concat(titles, "] [") .. "] ") end
end

register_postdissector(protocol)

# Recorded by test_docs.py, which says how.
README.md:
  "1. mux import mine edges.csv":
    {answer: {network: mine, rows: 12, nodes: 7, edges: 10, layers: [sport, work], added: {nodes: 7, layers: 2,
          edges: 10, observations: 7}, corrected: 0, status: new, changed: true}}
  "2. mux reconstruct mine":
    {answer: {network: mine, model: structured, seed: 0, regime: links, unit: edges, expected_edge_error: 0.022766,
        expected_edge_error_low: 3.8348e-40, expected_edge_error_high: 0.13264, expected_error: 0.022511,
        expected_error_low: 8.3496e-13, expected_error_high: 0.13425, guess_error: 0.31068, structure: 0.99991,
        chosen: false, clustered: false, wrong_labels: 0.00074648, recorded_layers: [sport, work], recording_rates: [
          0.24871, 0.49453], recording_rates_low: [0.2147, 0.42932], recording_rates_high: [0.29435, 0.57701],
        edges_to_settle: 8, share_sd: [0.038284, 0.036237], missing_edges: 0.0, missing_edges_sd: 0.0, quick: false,
        updated: false, new_labels: 0, drifted: false, converged: true, nodes: 7, edges: 10, layers: [sport,
          work], observed_cells: 7, unobserved_cells: 13, expected_unit_error: 0.022766}}
  "3. mux report mine --output mine.html":
    {mine.html: written}
  "4. mux export mine layers.csv":
    {answer: {files: [layers.csv]}, layers.csv: {source: '10 from Ada, crc 551ccdfa', target: '10 from Bo,
          crc cbbad512', layer: '10 from sport, crc 8f4a7865', reliability: {n: 10, mean: 0.98862, by_place: 0.9874},
        observed: {n: 10, mean: 0.5, by_place: 0.4}}}
analysis.md:
  "1. mux properties demo --samples 20":
    {answer: {properties: {'on': '41 from aggregate, crc 36a2c007', property: '41 from clustering, crc ec96470c',
          layer: '41 from aggregate, crc 88b35341', mean: {n: 41, mean: 26.242, by_place: 19.964}, variance: {
            n: 41, mean: 1.1848, by_place: 0.73559}, low: {n: 41, mean: 25.734, by_place: 19.638}, high: {
            n: 41, mean: 26.938, by_place: 20.415}, other: '6 from metro, crc f52a9949', skewness: {n: 18,
            mean: 0.57552, by_place: 0.4878}, kurtosis: {n: 18, mean: 0.61406, by_place: 0.22905}}, degrees: {
          'on': '40 from aggregate, crc ba54ae5c', layer: '40 from aggregate, crc d82f4019', degree: {n: 40,
            mean: 3.1, by_place: 3.0061}, mean: {n: 40, mean: 0.175, by_place: 0.17943}, variance: {n: 40,
            mean: 5.9218e-05, by_place: 4.7264e-05}, low: {n: 40, mean: 0.16678, by_place: 0.17288}, high: {
            n: 40, mean: 0.18379, by_place: 0.18621}, skewness: {n: 18, mean: 0.59266, by_place: 0.57848},
          kurtosis: {n: 18, mean: 1.2219, by_place: 1.133}}}}
  "2. mux centrality demo --measure pagerank --limit 5 --write":
    {answer: {node: '20 from Alder Market, crc 71843e67', value: {n: 20, mean: 0.013949, by_place: 0.013728},
        low: {n: 20, mean: 0.012058, by_place: 0.011752}, high: {n: 20, mean: 0.016142, by_place: 0.016489},
        chance_top: {n: 20, mean: 0.71583, by_place: 0.65957}, layer: '15 from bus, crc 68c98552'}}
  "3. mux query central -p network=demo -p measure=pagerank -p layer=metro":
    {answer: {node: '20 from Alder Square, crc e125bd20', layer: '20 from metro, crc 6e1dee90', value: {n: 20,
          mean: 0.015092, by_place: 0.014387}, low: {n: 20, mean: 0.012856, by_place: 0.012185}, high: {n: 20,
          mean: 0.018636, by_place: 0.018202}, chance_top: {n: 20, mean: 0.20867, by_place: 0.17749}, current: {
          n: 20, mean: 1.0, by_place: 1.0}}}
  "4. mux communities demo --plot communities.png":
    {answer: {nodes: {node: '541 from Alder Common, crc c0f3f3c2', community: {n: 541, mean: 5.2884, by_place: 5.2425},
          firmness: {n: 541, mean: 0.82458, by_place: 0.83002}, layer: '305 from bus, crc 3ea76795'}, layers: {
          nodes: [236, 181, 55, 69], communities: [12, 11, 11, 10], firmness: [0.85424, 0.79586, 0.84909,
            0.77899], modularity: [0.76183, 0.80711, 0.74589, 0.70121], layer: [null, bus, metro, tram]},
        agreement: {layer: [bus, bus, metro], other: [metro, tram, tram], nodes: [33, 25, 26], agreement: [
            0.44148, 0.30757, 0.096937], low: [0.25303, 0.12889, -0.064609], high: [0.64855, 0.43207, 0.24116]}},
      communities.png: written}
  "5. mux simulate percolation demo":
    {answer: {truth: {p_c: 0.5657, p_c_low: 0.50322, p_c_high: 0.61222, p_c_theory: 0.43188, curve: {p: {
              n: 20, mean: 0.525, by_place: 0.68333}, mean: {n: 20, mean: 0.31435, by_place: 0.48924}, low: {
              n: 20, mean: 0.28471, by_place: 0.45316}, high: {n: 20, mean: 0.34767, by_place: 0.52751}, theory: {
              n: 20, mean: 0.34332, by_place: 0.53279}}}, reconstruction: {p_c: 0.5657, p_c_low: 0.50322,
          p_c_high: 0.61222, p_c_theory: 0.43188, curve: {p: {n: 20, mean: 0.525, by_place: 0.68333}, mean: {
              n: 20, mean: 0.31435, by_place: 0.48924}, low: {n: 20, mean: 0.28471, by_place: 0.45316}, high: {
              n: 20, mean: 0.34767, by_place: 0.52751}, theory: {n: 20, mean: 0.34332, by_place: 0.53279}}},
        aggregate: {p_c: 0.5657, p_c_low: 0.50322, p_c_high: 0.61222, p_c_theory: 0.43188, curve: {p: {n: 20,
              mean: 0.525, by_place: 0.68333}, mean: {n: 20, mean: 0.31435, by_place: 0.48924}, low: {n: 20,
              mean: 0.28471, by_place: 0.45316}, high: {n: 20, mean: 0.34767, by_place: 0.52751}, theory: {
              n: 20, mean: 0.34332, by_place: 0.53279}}}}}
  "6. mux simulate walk demo --steps 100 --switch 0.2":
    {answer: {truth: {coverage: 0.43867, coverage_low: 0.42239, coverage_high: 0.46562, curve: {step: {n: 101,
              mean: 50.0, by_place: 66.667}, mean: {n: 101, mean: 0.28143, by_place: 0.34272}, low: {n: 101,
              mean: 0.27087, by_place: 0.33002}, high: {n: 101, mean: 0.29916, by_place: 0.36335}}}, reconstruction: {
          coverage: 0.43566, coverage_low: 0.41961, coverage_high: 0.4551, curve: {step: {n: 101, mean: 50.0,
              by_place: 66.667}, mean: {n: 101, mean: 0.28149, by_place: 0.34198}, low: {n: 101, mean: 0.27063,
              by_place: 0.32971}, high: {n: 101, mean: 0.29576, by_place: 0.35735}}}, aggregate: {coverage: 0.77582,
          coverage_low: 0.76675, coverage_high: 0.78531, curve: {step: {n: 101, mean: 50.0, by_place: 66.667},
            mean: {n: 101, mean: 0.54006, by_place: 0.64534}, low: {n: 101, mean: 0.53, by_place: 0.63437},
            high: {n: 101, mean: 0.54961, by_place: 0.65577}}}}}
  "7. mux simulate spread demo --source Central --rate 0.3 --cycles 5 --recovery 0.1":
    {answer: {truth: {final: {rate: [0.3], mean: [0.10365], low: [0.089481], high: [0.13123]}, curve: {rate: {
              n: 16, mean: 0.3, by_place: 0.3}, step: {n: 16, mean: 7.5, by_place: 10.0}, mean: {n: 16, mean: 0.051644,
              by_place: 0.068602}, low: {n: 16, mean: 0.044356, by_place: 0.059193}, high: {n: 16, mean: 0.066183,
              by_place: 0.088131}}}, reconstruction: {final: {rate: [0.3], mean: [0.11037], low: [0.094958],
            high: [0.1441]}, curve: {rate: {n: 16, mean: 0.3, by_place: 0.3}, step: {n: 16, mean: 7.5, by_place: 10.0},
            mean: {n: 16, mean: 0.054558, by_place: 0.072777}, low: {n: 16, mean: 0.046848, by_place: 0.062741},
            high: {n: 16, mean: 0.071997, by_place: 0.096397}}}, aggregate: {final: {rate: [0.3], mean: [
              0.54462], low: [0.48645], high: [0.58833]}, curve: {rate: {n: 16, mean: 0.3, by_place: 0.3},
            step: {n: 16, mean: 7.5, by_place: 10.0}, mean: {n: 16, mean: 0.24851, by_place: 0.34413}, low: {
              n: 16, mean: 0.2167, by_place: 0.30198}, high: {n: 16, mean: 0.27007, by_place: 0.37305}}}}}
  "8. mux missing demo --count 10 --missing 0.1 --output ask.csv":
    {answer: {expected: 36.333, low: 27.25, high: 48.444, links: {source: '10 from Alder Common, crc fc943951',
          target: '10 from Cedar Lane, crc e94f2612', chance: {n: 10, mean: 0.34586, by_place: 0.34115}, layer: '10
            from bus, crc a0c27120', reliability: {n: 10, mean: 0.85694, by_place: 0.85388}, layers: [[tram],
            [bus], [bus], [bus], [bus, metro], [tram], [bus], [bus], [bus], [bus]]}}, ask.csv: {source: '30
          from Alder Common, crc 278473fe', target: '30 from Cedar Lane, crc 74fe7e71', layer: '30 from bus,
          crc 40ec5277', present: '30 from ?, crc afd416cd', mux_sheet: '30 from mux/Alder%20Common/Linden%20Gardens/bus,
          crc f23ae518'}}
  "9. import numpy as np import pandas as pd rng = np.random.default_rng(1) people = pd.DataFrame({\"id\": [":
    {contacts.csv: {source: '883 from P000, crc 209b878b', target: '883 from P001, crc 1313e244'}, surveys.csv: {
        source: '615 from P000, crc c3d6950e', target: '615 from P001, crc 9a8e4036', layer: '615 from kin,
          crc 4f22481c'}, villagers.csv: {id: '240 from P000, crc b8794666', village: '240 from A, crc 893077a9',
        family: '240 from F0, crc 7ecaa12e', age: {n: 240, mean: 49.362, by_place: 49.106}}}
  "10. mux import villages contacts.csv surveys.csv --complete-labels --nodes villagers.csv":
    {answer: {network: villages, rows: 1498, nodes: 240, edges: 883, layers: [kin, lends], added: {nodes: 240,
          layers: 2, edges: 883, observations: 1160}, corrected: 0, status: new, changed: true}}
  "11. mux reconstruct villages --group village":
    {answer: {network: villages, model: structured, seed: 0, regime: edges, unit: edges, expected_edge_error: 0.10259,
        expected_edge_error_low: 0.055929, expected_edge_error_high: 0.1592, expected_error: 0.12328, expected_error_low: 0.077283,
        expected_error_high: 0.17666, guess_error: 0.41994, structure: 1.0, chosen: false, clustered: true,
        wrong_labels: 0.0046195, edges_to_settle: 0, share_sd: [0.013011, 0.015533], group: village, missing_edges: 0.0,
        missing_edges_sd: 0.0, quick: false, updated: false, new_labels: 0, drifted: false, converged: true,
        nodes: 240, edges: 883, layers: [kin, lends], observed_cells: 1160, unobserved_cells: 606, expected_unit_error: 0.10259}}
  "12. mux properties villages --on reconstruction":
    {answer: {properties: {'on': '77 from reconstruction, crc bd3f34d8', property: '77 from clustering, crc
            62ece6b3', layer: '77 from kin, crc 199991cd', mean: {n: 77, mean: 26.109, by_place: 24.741},
          variance: {n: 77, mean: 7.6246, by_place: 7.5126}, skewness: {n: 33, mean: 0.2962, by_place: 0.36446},
          kurtosis: {n: 33, mean: -0.012875, by_place: -0.016037}, low: {n: 77, mean: 24.655, by_place: 23.306},
          high: {n: 77, mean: 27.583, by_place: 26.187}, other: '7 from lends, crc 35897909', group: '66 from
            A, crc 0e730871'}, degrees: {'on': '24 from reconstruction, crc ef109f0f', layer: '24 from kin,
            crc eace9375', degree: {n: 24, mean: 5.5417, by_place: 6.4933}, mean: {n: 24, mean: 0.083333,
            by_place: 0.072582}, variance: {n: 24, mean: 9.8225e-05, by_place: 8.9729e-05}, skewness: {n: 24,
            mean: 1.1026, by_place: 1.2877}, kurtosis: {n: 24, mean: 2.9507, by_place: 3.4758}, low: {n: 24,
            mean: 0.070365, by_place: 0.060779}, high: {n: 24, mean: 0.099532, by_place: 0.08764}}}}
  "13. mux evaluate villages":
    {answer: {cells: 1160, accuracy: 0.88621, precision: 0.89268, recall: 0.89268, auc: 0.94656, log_loss: 0.29579,
        ece: 0.031184, against: observations, threshold: 0.5, edges: 580, edge_error: 0.087931, baseline: {
          cells: 1160, accuracy: 0.56983, precision: 0.6, recall: 0.56585, auc: 0.55255, log_loss: 0.68324,
          ece: 0.019971, edge_error: 0.4}, layers: {layer: [kin, lends], cells: [580, 580], accuracy: [0.90862,
            0.86379], precision: [0.92507, 0.85075], recall: [0.92241, 0.85393], auc: [0.95636, 0.93512],
          log_loss: [0.26848, 0.32311], ece: [0.05651, 0.024126], baseline: [{cells: 580, accuracy: 0.6, precision: 0.6,
              recall: 1.0, auc: 0.46599, log_loss: 0.67453, ece: 0.037047}, {cells: 580, accuracy: 0.53966,
              recall: 0.0, auc: 0.46253, log_loss: 0.69194, ece: 0.002894}]}, roc: {threshold: {n: 200, mean: 0.50454,
            by_place: 0.29419}, false_positive_rate: {n: 200, mean: 0.27826, by_place: 0.44573}, true_positive_rate: {
            n: 200, mean: 0.72254, by_place: 0.88841}}, calibration: {reliability: {n: 10, mean: 0.49879,
            by_place: 0.65018}, frequency: {n: 10, mean: 0.50971, by_place: 0.67879}, cells: {n: 10, mean: 116.0,
            by_place: 120.55}}}}
cypher.md:
  "1. MATCH (net:MuxNetwork {name: 'demo', status: 'current'}) MATCH (:MuxNode {network: 'demo', id: 'Cent":
    {answer: {other.id: '10 from Alder Market, crc bc9ef4ea', r.layer: '10 from metro, crc d104ed32', r.reliability: {
          n: 10, mean: 0.99529, by_place: 0.99428}, net.run: {n: 10, mean: 1.0, by_place: 1.0}}}
  "2. mux query overlap -p network=demo -p first=bus -p second=tram":
    {answer: {in_first: [210], in_second: [76], in_both: [4], jaccard: [0.014184]}}
  "3. MATCH (a:MuxNode {network: 'demo', id: 'Central'})-[:AGGREGATE]-(b) WHERE NOT (a)-[:OBSERVED {layer:":
    {answer: {b.id: [Alder Market]}}
  "4. mux reconstruct demo":
    {answer: {network: demo, model: structured, seed: 0, regime: cells, unit: edges, expected_edge_error: 0.041084,
        expected_edge_error_low: 0.016441, expected_edge_error_high: 0.074266, expected_error: 0.047292, expected_error_low: 0.027177,
        expected_error_high: 0.071668, guess_error: 0.20937, structure: 1.0, chosen: false, clustered: false,
        wrong_labels: 0.0091616, edges_to_settle: 0, share_sd: [0.016435, 0.016756, 0.012573], missing_edges: 0.0,
        missing_edges_sd: 0.0, quick: false, updated: false, new_labels: 0, drifted: false, converged: true,
        nodes: 236, edges: 327, layers: [bus, metro, tram], observed_cells: 227, changed_side: 15, appeared: 10,
        unobserved_cells: 754, expected_unit_error: 0.041084, changes: {source: '15 from Alder Gardens, crc
            bd831fbb', target: '15 from Central, crc 20712947', layer: '15 from bus, crc 2c1b4a96', before: {
            n: 15, mean: 0.37826, by_place: 0.39619}, after: {n: 15, mean: 0.55968, by_place: 0.54233}}}}
formats.md:
  "1. mux import phones calls.csv texts.csv --layer-by file --known":
    {answer: {network: phones, rows: 2, nodes: 3, edges: 2, layers: [calls, texts], added: {nodes: 3, layers: 2,
          edges: 2, observations: 2}, corrected: 0, status: new, changed: true}}
importing.md:
  "1. mux import team team.csv":
    {answer: {network: team, rows: 12, nodes: 7, edges: 10, layers: [sport, work], added: {nodes: 7, layers: 2,
          edges: 10, observations: 7}, corrected: 0, status: new, changed: true}}
  "2. mux reconstruct team":
    {answer: {network: team, model: structured, seed: 0, regime: links, unit: edges, expected_edge_error: 0.022766,
        expected_edge_error_low: 3.8348e-40, expected_edge_error_high: 0.13264, expected_error: 0.022511,
        expected_error_low: 8.3496e-13, expected_error_high: 0.13425, guess_error: 0.31068, structure: 0.99991,
        chosen: false, clustered: false, wrong_labels: 0.00074648, recorded_layers: [sport, work], recording_rates: [
          0.24871, 0.49453], recording_rates_low: [0.2147, 0.42932], recording_rates_high: [0.29435, 0.57701],
        edges_to_settle: 8, share_sd: [0.038284, 0.036237], missing_edges: 0.0, missing_edges_sd: 0.0, quick: false,
        updated: false, new_labels: 0, drifted: false, converged: true, nodes: 7, edges: 10, layers: [sport,
          work], observed_cells: 7, unobserved_cells: 13, expected_unit_error: 0.022766}}
  "3. mux evaluate team":
    {answer: {cells: 4, accuracy: 1.0, precision: 1.0, recall: 1.0, auc: 1.0, log_loss: 0.15632, ece: 0.14339,
        against: observations, threshold: 0.5, edges: 2, edge_error: 0.0, baseline: {cells: 4, accuracy: 0.25,
          precision: 0.33333, recall: 0.5, auc: 0.0, log_loss: 1.1868, ece: 0.65339, edge_error: 1.0}, layers: {
          layer: [sport, work], cells: [2, 2], accuracy: [1.0, 1.0], precision: [1.0, 1.0], recall: [1.0,
            1.0], auc: [1.0, 1.0], log_loss: [0.16295, 0.14969], ece: [0.1483, 0.13848], baseline: [{cells: 2,
              accuracy: 0.0, precision: 0.0, recall: 0.0, auc: 0.0, log_loss: 1.2278, ece: 0.70577}, {cells: 2,
              accuracy: 0.5, precision: 0.5, recall: 1.0, auc: 0.0, log_loss: 1.1458, ece: 0.601}]}, roc: {
          threshold: [1.0, 0.91108, 0.83087, 0.20767, 0.10782], false_positive_rate: [0.0, 0.0, 0.0, 0.5,
            1.0], true_positive_rate: [0.0, 0.5, 1.0, 1.0, 1.0]}, calibration: {reliability: [0.10782, 0.20767,
            0.83087, 0.91108], frequency: [0.0, 0.0, 1.0, 1.0], cells: [1, 1, 1, 1]}}}
  "4. mux import routes routes.csv --layer-columns tram,bus":
    {answer: {network: routes, rows: 6, nodes: 4, edges: 3, layers: [bus, tram], added: {nodes: 4, layers: 2,
          edges: 3, observations: 3}, corrected: 0, status: new, changed: true}}
  "5. mux import family triples.csv --nodes things.csv --allowed allowed.csv --symmetric married_to --excl":
    {answer: {network: family, rows: 9, nodes: 6, edges: 9, layers: [born_in, child_of, married_to], added: {
          nodes: 6, layers: 3, edges: 9, observations: 4}, corrected: 0, status: new, changed: true}}
  "6. mux reconstruct family":
    {answer: {network: family, model: structured, seed: 0, regime: links, unit: edges, expected_edge_error: 0.13435,
        expected_edge_error_low: 1.918e-05, expected_edge_error_high: 0.5703, expected_error: 0.14928, expected_error_low: 0.0030384,
        expected_error_high: 0.46298, guess_error: 0.14928, structure: 0.0, chosen: false, clustered: false,
        wrong_labels: 0.0011413, recorded_layers: [born_in, child_of], recording_rates: [0.33333, 0.30046],
        recording_rates_low: [0.33333, 0.19984], recording_rates_high: [0.33333, 0.51758], edges_to_settle: 9,
        share_sd: [0.0, 0.10418, 0.10418], missing_edges: 0.0, missing_edges_sd: 0.0, quick: false, updated: false,
        new_labels: 0, drifted: false, converged: true, nodes: 6, edges: 9, layers: [born_in, child_of, married_to],
        observed_cells: 4, unobserved_cells: 9, expected_unit_error: 0.13435}}
  "7. mux explain family ada george":
    {answer: {source: ada, target: george, layers: {layer: [born_in, child_of, married_to], reliability: [
            0.0, 1.0, 0.0]}}}
  "8. mux export team team-layers.csv":
    {answer: {files: [team-layers.csv]}, team-layers.csv: {source: '10 from Ada, crc 551ccdfa', target: '10
          from Bo, crc cbbad512', layer: '10 from sport, crc 8f4a7865', reliability: {n: 10, mean: 0.98862,
          by_place: 0.9874}, observed: {n: 10, mean: 0.5, by_place: 0.4}}}
  "9. mux export team degrees.csv --what degrees":
    {answer: {files: [degrees.csv]}, degrees.csv: {node: '14 from Ada, crc 84c72989', layer: '14 from sport,
          crc 3beca915', estimated_degree: {n: 14, mean: 1.4378, by_place: 1.4381}, degree_sd: {n: 14, mean: 0.16363,
          by_place: 0.17592}}}
planning.md:
  "1. mux explain demo Central \"Rowan Gate\"":
    {answer: {source: Central, target: Rowan Gate, layers: {layer: [bus, metro, tram], reliability: [0.0027479,
            0.98295, 0.044312], log_odds: [-5.8942, 4.0546, -3.0712]}, reasons: {layer: '14 from bus, crc
            191276e3', part: '14 from attributes, crc 7e35ac29', log_odds: {n: 14, mean: -0.35077, by_place: -0.26607},
          effect: '11 from for, crc 564f3258'}, observations: {source: '9 from Alder Fields, crc 67b7806e',
          target: '9 from Central, crc 1e1ce8f1', layer: '9 from bus, crc fa1c8440', present: {n: 9, mean: 0.33333,
            by_place: 0.4}, effect: '9 from lowers, crc 02319bee'}}}
  "2. mux predict demo Central \"Rowan Gate\"":
    {answer: {source: [Central, Central, Central], target: [Rowan Gate, Rowan Gate, Rowan Gate], layer: [
          bus, metro, tram], reliability: [0.0027479, 0.98295, 0.044312]}}
  "3. mux suspects demo --count 10 --output check.csv":
    {answer: {source: '10 from Anchor Fields, crc a0f31a7d', target: '10 from Birch Lane, crc a6260552', chance_wrong: {
          n: 10, mean: 0.05226, by_place: 0.04154}, labelled: '5 from bus, crc 910eee90', model_says: '10
          from bus, crc a62f765a'}, check.csv: {source: '30 from Anchor Fields, crc ab7f876c', target: '30
          from Birch Lane, crc a9dea32c', layer: '30 from bus, crc 40ec5277', present: '30 from ?, crc afd416cd',
        mux_sheet: '30 from mux/Anchor%20Fields/Heron%20Gate/bus, crc cdac5bd2'}}
  "4. mux generate trial --kind degrees --nodes 300":
    {answer: {network: trial, nodes: 300, edges: 1490, layers: [layer1, layer2], mean_degree: 5.0, ratio: 1.0,
        overlap: 0.0067114, cosine: 0.55377, heterogeneity: 1.1655, pairs: {ratio: [1.0], overlap: [0.0067114],
          cosine: [0.55377], heterogeneity: [1.1655], first: [layer1], second: [layer2]}}}
  "5. mux observe trial --fraction 0.25 --regime links":
    {answer: {network: trial, regime: links, observations: 394, present: 394, cells: 2980, by_layer: {layer1: 200,
          layer2: 194}}}
  "6. mux reconstruct trial":
    {answer: {network: trial, model: structured, seed: 0, regime: links, unit: edges, expected_edge_error: 0.33133,
        expected_edge_error_low: 0.25484, expected_edge_error_high: 0.41183, expected_error: 0.29942, expected_error_low: 0.23428,
        expected_error_high: 0.36821, guess_error: 0.41095, structure: 0.99851, chosen: false, clustered: false,
        wrong_labels: 0.0045885, recorded_layers: [layer1, layer2], recording_rates: [0.25054, 0.26162], recording_rates_low: [
          0.22454, 0.22977], recording_rates_high: [0.28302, 0.30271], edges_to_settle: 240, share_sd: [0.037534,
          0.041483], missing_edges: 0.0, missing_edges_sd: 0.0, quick: false, updated: false, new_labels: 0,
        drifted: false, converged: true, nodes: 300, edges: 1490, layers: [layer1, layer2], observed_cells: 394,
        unobserved_cells: 2586, expected_unit_error: 0.33133}}
  "7. mux audit trial --count 100 --output audit.csv":
    {answer: {source: '100 from 000, crc 6c281678', target: '100 from 039, crc 52ba3116'}, audit.csv: {source: {
          n: 175, mean: 105.59, by_place: 125.63}, target: {n: 175, mean: 203.25, by_place: 211.04}, layer: '175
          from layer1, crc d5ad0c01', present: '175 from ?, crc 1a251959', mux_sheet: '175 from mux/000/062/layer1,
          crc 046aec5b'}}
  "8. mux observe trial --fraction 1":
    {answer: {network: trial, regime: cells, observations: 2980, present: 1500, cells: 2980, by_layer: {layer1: 1490,
          layer2: 1490}}}
  "9. mux audit trial":
    {answer: {unit: edges, drawn: 100, answered: 100, removed: 0, open_edges: 1489, error: 0.26286, error_low: 0.19577,
        error_high: 0.34234, edge_error: 0.32, edge_error_low: 0.2415, edge_error_high: 0.41021, expected_error: 0.29942,
        expected_error_low: 0.23428, expected_error_high: 0.36821, expected_edge_error: 0.33133, layers: {
          layer: [layer1, layer2], size: [775.75, 717.49], low: [677.11, 622.43], high: [870.72, 816.56],
          expected: [798.29, 741.53], expected_low: [706.3, 639.86], expected_high: [890.27, 843.2], contradicts: [
            false, false]}, contradicts: false}}
  "10. mux suggest demo --count 10 --output sheet.csv":
    {answer: {source: '10 from Birch Cross, crc c8f8f8f0', target: '10 from Cedar Square, crc 4ce72499'},
      sheet.csv: {source: '29 from Birch Cross, crc 71fff8fe', target: '29 from Cedar Square, crc 9937ad3e',
        layer: '29 from bus, crc 68161e07', present: '29 from ?, crc d94ec4c6', mux_sheet: '29 from mux/Birch%20Cross/Weaver%20Hill/bus,
          crc cd117950'}}
  "11. mux budget demo --budget 0.3 --costs bus=1,metro=3 --repeats 2":
    {answer: {budget: 0.3, simulated_on: truth, splits: {split: '7 from bus first, crc 8eed2350', fractions: [
            {bus: 1.0, metro: 0.125, tram: 0.125}, {bus: 1.0, metro: 0.0, tram: 0.5}, {bus: 1.0, metro: 0.0,
              tram: 0.5}, {bus: 0.3, metro: 0.3, tram: 0.3}, {bus: 0.0, metro: 0.5, tram: 0.0}, {bus: 0.0,
              metro: 0.5, tram: 0.0}, {bus: 0.125, metro: 0.125, tram: 1.0}], wrong_cells: {n: 7, mean: 110.43,
            by_place: 147.71}, accuracy: {n: 7, mean: 0.86091, by_place: 0.81595}, overall_accuracy: {n: 7,
            mean: 0.88743, by_place: 0.84943}, wrong_cells_se: {n: 7, mean: 4.0, by_place: 5.5}}, recommended: {
          bus: 1.0, metro: 0.0, tram: 0.5}}}
  "12. mux indicator demo --estimate":
    {answer: {source: observations, fraction: 0.2304, exponent_from: cosine, pairs: {first: [metro, metro,
            tram], second: [bus, tram, bus], fraction: [0.2304, 0.2304, 0.2304], ratio_estimate: [0.72855,
            0.91281, 0.79813], entropy: [1.3617, 1.3842, 1.3738], rho: [0.10676, 0.15067, 0.070909], indicator: [
            0.85462, 0.79144, 0.90259], ratio: [0.25294, 0.67305, 0.37582], overlap: [0.020309, 0.012187,
            0.024015], cosine: [0.21142, 0.35182, 0.1164], heterogeneity: [0.6113, 0.80676, 0.75773], exponent: [
            0.21142, 0.35182, 0.1164]}, curve: {first: '63 from metro, crc f5f94a03', second: '63 from bus,
            crc 88ace856', fraction: {n: 63, mean: 0.5, by_place: 0.55729}, ratio_estimate: {n: 63, mean: 0.67141,
            by_place: 0.6598}, entropy: {n: 63, mean: 1.312, by_place: 1.3138}, rho: {n: 63, mean: 0.084305,
            by_place: 0.068259}, indicator: {n: 63, mean: 0.88571, by_place: 0.90756}}, indicator: 0.84955}}
  "13. mux sweep grid.toml --output grid.csv --plot grid.png":
    {answer: {network: '256 from kind=er nodes=200 ratio=0.5, crc d1293d48', regime: '256 from edges, crc
          d606ef65', fraction: {n: 256, mean: 0.15, by_place: 0.15402}, model: '256 from auto, crc 3a9132ba',
        seed: {n: 256, mean: 0.0, by_place: 0.0}, measure: '256 from scores, crc 8d53ceac', nodes: {n: 256,
          mean: 200.0, by_place: 200.0}, ratio: {n: 256, mean: 0.75, by_place: 0.87451}, cells: {n: 4, mean: 2102.0,
          by_place: 1919.0}, accuracy: {n: 4, mean: 0.61593, by_place: 0.5989}, precision: {n: 4, mean: 0.59458,
          by_place: 0.57532}, recall: {n: 4, mean: 0.75557, by_place: 0.77048}, auc: {n: 4, mean: 0.66122,
          by_place: 0.64858}, log_loss: {n: 4, mean: 0.62999, by_place: 0.63212}, ece: {n: 4, mean: 0.071728,
          by_place: 0.077253}, wrong_cells: {n: 4, mean: 787.0, by_place: 756.0}, guess_accuracy: {n: 4, mean: 0.60375,
          by_place: 0.58957}, expected_error: {n: 4, mean: 0.38464, by_place: 0.39231}, layer_ratio: {n: 4,
          mean: 0.75, by_place: 0.85}, layer_overlap: {n: 4, mean: 0.017651, by_place: 0.01627}, layer_cosine: {
          n: 4, mean: 0.88245, by_place: 0.8774}, indicator: {n: 4, mean: 0.59042, by_place: 0.59673}, paper_forecast: {
          n: 4, mean: 0.79877, by_place: 0.80291}, 'on': '252 from aggregate, crc b8abc341', step: {n: 252,
          mean: 10.0, by_place: 10.29}, visited: {n: 252, mean: 0.33073, by_place: 0.32708}, low: {n: 252,
          mean: 0.32963, by_place: 0.32594}, high: {n: 252, mean: 0.33182, by_place: 0.32822}, first_fraction: {
          n: 128, mean: 0.0, by_place: 0.0}}, grid.csv: {network: '256 from kind=er nodes=200 ratio=0.5, crc
          d1293d48', regime: '256 from edges, crc d606ef65', fraction: {n: 256, mean: 0.15, by_place: 0.15402},
        model: '256 from auto, crc 3a9132ba', seed: {n: 256, mean: 0.0, by_place: 0.0}, measure: '256 from
          scores, crc 8d53ceac', nodes: {n: 256, mean: 200.0, by_place: 200.0}, ratio: {n: 256, mean: 0.75,
          by_place: 0.87451}, cells: {n: 4, mean: 2102.0, by_place: 1919.0}, accuracy: {n: 4, mean: 0.61593,
          by_place: 0.5989}, precision: {n: 4, mean: 0.59458, by_place: 0.57532}, recall: {n: 4, mean: 0.75557,
          by_place: 0.77048}, auc: {n: 4, mean: 0.66122, by_place: 0.64858}, log_loss: {n: 4, mean: 0.62999,
          by_place: 0.63212}, ece: {n: 4, mean: 0.071728, by_place: 0.077253}, wrong_cells: {n: 4, mean: 787.0,
          by_place: 756.0}, guess_accuracy: {n: 4, mean: 0.60375, by_place: 0.58957}, expected_error: {n: 4,
          mean: 0.38464, by_place: 0.39231}, layer_ratio: {n: 4, mean: 0.75, by_place: 0.85}, layer_overlap: {
          n: 4, mean: 0.017651, by_place: 0.01627}, layer_cosine: {n: 4, mean: 0.88245, by_place: 0.8774},
        indicator: {n: 4, mean: 0.59042, by_place: 0.59673}, paper_forecast: {n: 4, mean: 0.79877, by_place: 0.80291},
        'on': '252 from aggregate, crc b8abc341', step: {n: 252, mean: 10.0, by_place: 10.29}, visited: {
          n: 252, mean: 0.33073, by_place: 0.32708}, low: {n: 252, mean: 0.32963, by_place: 0.32594}, high: {
          n: 252, mean: 0.33182, by_place: 0.32822}, first_fraction: {n: 128, mean: 0.0, by_place: 0.0}},
      grid.png: written}
python.md:
  "1. import networkx as nx import pandas as pd import mux_graphdb edges = pd.DataFrame({\"source\": [1, 2, ":
    {answer: {print 1: {source: '12 from 1, crc 16a05a35', target: '12 from 10, crc 6fa5a014', layer: '12
            from bus, crc a4902cf8', reliability: {n: 12, mean: 0.55169, by_place: 0.55936}, observed: {n: 12,
            mean: 0.25, by_place: 0.26923}}}}
  "2. print(result.join(edges)) print(result.with_keys(result.degrees)) graph = result.to_networkx(0.5, ke":
    {answer: {print 1: {source: {n: 6, mean: 3.5, by_place: 2.9048}, target: {n: 6, mean: 3.8333, by_place: 3.2381},
          likeliest_layer: '6 from bus, crc 2b53588d', reliability_bus: {n: 6, mean: 0.45685, by_place: 0.36512},
          reliability_tube: {n: 6, mean: 0.64652, by_place: 0.74542}}, print 2: {node: {n: 10, mean: 4.0,
            by_place: 3.9636}, layer: '10 from bus, crc 5008f231', estimated_degree: {n: 10, mean: 1.3241,
            by_place: 1.4076}, degree_sd: {n: 10, mean: 0.59157, by_place: 0.55721}}}}
  "3. truth = mux_graphdb.generate(\"degrees\", nodes=300, cosine=0.5) evidence = mux_graphdb.observe(truth,":
    {answer: {print 1: 0.87775, print 2: {mean: [34.1], variance: [1.19], skewness: [-1.3542], kurtosis: [
            1.2594]}, print 3: 0.17393, print 4: 0.29758}}
  "4. with mux_graphdb.connect() as db: db.import_links(\"from-python\", truth.links, truth=True) db.observe":
    {answer: {print 1: {node: '20 from 012, crc 30ca05c7', layer: '20 from layer1, crc aac20eaa', estimated_degree: {
            n: 20, mean: 19.855, by_place: 20.674}, degree_sd: {n: 20, mean: 1.7166, by_place: 1.7871}}}}
relationships.md:
  "1. UNWIND range(1, 300) AS n WITH n, ['fuel', 'food', 'travel'][n % 3] AS kind, ['diesel', 'lunch', 'tr":
    {answer: {count(*): [300]}}
  "2. mux import spending --directed --row-id ref --edge-attributes amount,memo --cypher \"MATCH (c:Card)-[":
    {answer: {network: spending, rows: 300, nodes: 18, edges: 77, layers: [food, fuel, travel], added: {nodes: 18,
          layers: 3, edges: 77, observations: 100}, corrected: 0, status: new, changed: true}}
  "3. mux sync spending --annotate --dry-run":
    {answer: {network: spending, rows: 300, nodes: 18, edges: 77, layers: [food, fuel, travel], corrected: 0,
        status: new, changed: false, reconstructed: true, run: {model: structured, seed: 0, regime: links,
          unit: rows, expected_edge_error: 0.0, expected_edge_error_low: 0.0, expected_edge_error_high: 0.0,
          expected_row_error: 0.0021085, expected_error: 0.0028061, expected_error_low: 8.2935e-11, expected_error_high: 0.015282,
          guess_error: 0.0028061, structure: 0.0, chosen: false, clustered: false, wrong_labels: 0.0028344,
          edges_to_settle: 0, share_sd: [0.0046258, 0.0025577, 0.0037354], missing_edges: 0.0, missing_edges_sd: 0.0,
          quick: false, updated: false, new_labels: 0, drifted: false, converged: true, nodes: 18, edges: 77,
          layers: [food, fuel, travel], observed_cells: 100, unobserved_cells: 131, expected_unit_error: 0.0021085,
          accepted_share: 1.0, accepted_reliability: 0.9937}, annotated: 300, expected_annotation_error: 0.0021085,
        removed_share: 0.0, dry_run: true}}
  "4. mux sync spending --annotate --max-error 0.3":
    {answer: {network: spending, rows: 300, nodes: 18, edges: 77, layers: [food, fuel, travel], corrected: 0,
        status: current, changed: false, reconstructed: true, run: {model: structured, seed: 0, regime: links,
          unit: rows, expected_edge_error: 0.0, expected_edge_error_low: 0.0, expected_edge_error_high: 0.0,
          expected_row_error: 0.0021085, expected_error: 0.0028061, expected_error_low: 8.2935e-11, expected_error_high: 0.015282,
          guess_error: 0.0028061, structure: 0.0, chosen: false, clustered: false, wrong_labels: 0.0028344,
          edges_to_settle: 0, share_sd: [0.0046258, 0.0025577, 0.0037354], missing_edges: 0.0, missing_edges_sd: 0.0,
          quick: false, updated: false, new_labels: 0, drifted: false, converged: true, nodes: 18, edges: 77,
          layers: [food, fuel, travel], observed_cells: 100, unobserved_cells: 131, expected_unit_error: 0.0021085,
          accepted_share: 1.0, accepted_reliability: 0.9937}, annotated: 300, expected_annotation_error: 0.0021085,
        removed_share: 0.0, dry_run: false}}
  "5. MATCH ()-[r:PAID]->() WHERE r.kind IS NULL AND r.mux_reliability >= 0.9 RETURN r.ref, r.memo, r.mux_":
    {answer: {r.ref: [P101, P102, P103, P104, P105], r.memo: [train ticket in week 1, diesel in week 2, lunch
            in week 3, train ticket in week 4, diesel in week 5], r.mux_layer: [travel, fuel, food, travel,
          fuel]}}
  "6. mux explain spending --row P200":
    {answer: {source: card 4, target: shop 2, layers: {layer: [food, fuel, travel], reliability: [0.0008,
            0.0002, 0.9989], log_odds: [-7.1301, -8.517, 6.8113]}, reasons: {layer: '11 from food, crc 5aaf7777',
          part: '11 from attributes, crc 5125a2a5', log_odds: {n: 11, mean: -0.80327, by_place: -0.0064087},
          effect: '6 from against, crc 2f4a58ef'}, row: {ref: P200, source: card 4, target: shop 2, amount: 5.5,
          memo: train ticket in week 0}}}
  "7. mux suspects spending --count 5":
    {answer: {ref: [P78, P84, P90, P93, P99], source: [card 1, card 0, card 6, card 2, card 1], target: [
          shop 1, shop 7, shop 2, shop 5, shop 0], amount: [43.5, 9.5, 15.5, 18.5, 24.5], memo: [diesel in
            week 28, diesel in week 34, diesel in week 40, diesel in week 43, diesel in week 49], chance_wrong: [
          2.4941e-05, 1.7527e-05, 1.7527e-05, 2.3527e-05, 1.8585e-05], labelled: [fuel, fuel, fuel, fuel,
          fuel], model_says: [food, food, food, food, food]}}
  "8. mux suggest spending --count 20 --output check.csv":
    {answer: {ref: '20 from P111, crc de50eb21', source: '20 from card 0, crc 87e5023f', target: '20 from
          shop 0, crc 4f037ceb', amount: {n: 20, mean: 23.05, by_place: 22.533}, memo: '20 from diesel in
          week 11, crc 9bf68047', likeliest_layer: '20 from food, crc 9d7fce22', reliability: {n: 20, mean: 0.99462,
          by_place: 0.99457}}, check.csv: {ref: '20 from P111, crc de50eb21', source: '20 from card 0, crc
          87e5023f', target: '20 from shop 0, crc 4f037ceb', amount: {n: 20, mean: 23.05, by_place: 22.533},
        memo: '20 from diesel in week 11, crc 9bf68047', layer: '20 from ?, crc bb14b66f', mux_row: '20 from
          row/1fd9087cfcfcc024, crc d7dd8ab2'}}
  "9. mux audit spending --count 50 --output audit.csv":
    {answer: {ref: '50 from P104, crc 1df82388', source: '50 from card 0, crc a19fe6d6', target: '50 from
          shop 0, crc 94426c51', amount: {n: 50, mean: 24.52, by_place: 23.559}, memo: '50 from diesel in
          week 11, crc 602537da'}, audit.csv: {ref: '50 from P104, crc 1df82388', source: '50 from card 0,
          crc a19fe6d6', target: '50 from shop 0, crc 94426c51', amount: {n: 50, mean: 24.52, by_place: 23.559},
        memo: '50 from diesel in week 11, crc 602537da', layer: '50 from ?, crc 9ff54af4', mux_row: '50 from
          row/003d42cce5372097, crc d974d942'}}
  "10. mux predict spending --pairs new.csv":
    {answer: {ref: [N1, N1, N1], source: [card 3, card 3, card 3], target: [a new garage, a new garage, a
            new garage], layer: [food, fuel, travel], reliability: [0.056274, 0.90604, 0.037684]}}
  "11. mux totals spending --amount amount":
    {answer: {layer: [food, fuel, travel], total: [2419.7, 2460.2, 2440.1], low: [2308.5, 2415.5, 2330.5],
        high: [2519.5, 2588.5, 2524.0], labelled: [784.0, 784.5, 751.5]}}
report.md:
  "1. mux report demo --output demo.html":
    {demo.html: written}
streams.md:
  "1. mux import calls monday.csv --window 1d --known --keep-last 30":
    {answer: {network: calls, rows: 3, nodes: 3, edges: 2, layers: ['2026-03-02'], added: {nodes: 3, layers: 1,
          edges: 2, observations: 2}, corrected: 0, status: new, changed: true}}
  "2. mux reconstruct calls":
    {answer: {network: calls, model: exact, seed: 0, regime: edges, unit: cells, expected_edge_error: 0.0,
        expected_edge_error_low: 0.0, expected_edge_error_high: 0.0, expected_error: 0.0, expected_error_low: 0.0,
        expected_error_high: 0.0, guess_error: 0.0, structure: 0.0, chosen: false, clustered: false, wrong_labels: 0.0,
        edges_to_settle: 0, share_sd: [0.0], missing_edges: 0.0, missing_edges_sd: 0.0, quick: false, updated: false,
        new_labels: 0, drifted: false, converged: true, nodes: 3, edges: 2, layers: ['2026-03-02'], observed_cells: 2,
        unobserved_cells: 0, expected_unit_error: 0.0}}
  "3. mux import calls tuesday.csv --rejects bad.csv":
    {answer: {network: calls, rows: 3, nodes: 3, edges: 2, layers: ['2026-03-02', '2026-03-03'], added: {
          nodes: 1, layers: 1, edges: 1, observations: 2}, corrected: 0, status: stale, rejected: 1, changed: true},
      bad.csv: {file: [tuesday.csv], line: [5], from: [Ada], time: ['2026-03-03 09:00']}}
  "4. mux reconstruct calls":
    {answer: {network: calls, model: exact, seed: 0, regime: edges, unit: cells, expected_edge_error: 0.0,
        expected_edge_error_low: 0.0, expected_edge_error_high: 0.0, expected_error: 0.0, expected_error_low: 0.0,
        expected_error_high: 0.0, guess_error: 0.0, structure: 0.0, chosen: false, clustered: false, wrong_labels: 0.0,
        edges_to_settle: 0, share_sd: [0.0, 0.0], missing_edges: 0.0, missing_edges_sd: 0.0, quick: false,
        updated: false, new_labels: 0, drifted: false, converged: true, nodes: 4, edges: 3, layers: ['2026-03-02',
          '2026-03-03'], observed_cells: 6, changed_side: 2, appeared: 2, unobserved_cells: 0, expected_unit_error: 0.0,
        changes: {source: [Bo, Cy], target: [Cy, Di], layer: ['2026-03-03', '2026-03-03'], before: [0.0, 0.0],
          after: [1.0, 1.0]}}}
  "5. mux changes calls --from 2026-03-02 --to 2026-03-03":
    {answer: {source: [Ada, Cy], target: [Bo, Di], layer: ['2026-03-02', '2026-03-03'], change: [ended, appeared],
        chance: [1.0, 1.0]}}
  "6. mux forecast calls --count 5":
    {answer: {expected: 2.0, low: 0.39098, high: 5.4703, links: {source: [Ada, Ada, Ada, Bo, Cy], target: [
            Bo, Cy, Di, Cy, Di], chance: [0.21193, 0.066205, 0.11596, 0.49884, 0.38137], new: [false, true,
            true, false, false]}, windows: {window: ['2026-03-02', '2026-03-03'], links: [2, 2]}}}
  "7. mux query hubs -p network=calls":
    {answer: {node: '6 from Ada, crc 35133949', layer: '6 from 2026-03-02, crc 86a9af9e', estimated_degree: {
          n: 6, mean: 1.3333, by_place: 1.3333}, degree_sd: {n: 6, mean: 0.0, by_place: 0.0}}}
  "8. mux import city feed.zip --known --interchange 300":
    {answer: {network: city, rows: 30, nodes: 13, edges: 30, layers: [bus, metro, tram], added: {nodes: 13,
          layers: 3, edges: 30, observations: 30}, corrected: 0, status: new, changed: true}}
  "9. mux reconstruct city":
    {answer: {network: city, model: exact, seed: 0, regime: edges, unit: cells, expected_edge_error: 0.0,
        expected_edge_error_low: 0.0, expected_edge_error_high: 0.0, expected_error: 0.0, expected_error_low: 0.0,
        expected_error_high: 0.0, guess_error: 0.0, structure: 0.0, chosen: false, clustered: false, wrong_labels: 0.0,
        edges_to_settle: 0, share_sd: [0.0, 0.0, 0.0], missing_edges: 0.0, missing_edges_sd: 0.0, quick: false,
        updated: false, new_labels: 0, drifted: false, converged: true, nodes: 13, edges: 30, layers: [bus,
          metro, tram], observed_cells: 90, unobserved_cells: 0, expected_unit_error: 0.0}}
  "10. mux query find_node -p network=city -p text=sao":
    {answer: {id: [m4], label: ["S\xE3o Bento"], degree: [4]}}
  "11. mux route city harbour dunes":
    {answer: {changes: [0, 1], layer: [metro, tram], source: [m0, m3], source_label: [Harbour, Central], target: [
          m3, t6], target_label: [Central, Dunes], hops: [3, 3], reliability: [1.0, 1.0], weakest_hop: [1.0,
          1.0]}}
  "12. mux simulate closure city":
    {answer: {reconstruction: {pairs_cut_off: 22.0, pairs_cut_off_low: 22.0, pairs_cut_off_high: 22.0, share_cut_off: 0.16667,
          share_cut_off_low: 0.16667, share_cut_off_high: 0.16667, added_hops: 0.29091, added_hops_low: 0.29091,
          added_hops_high: 0.29091, added_changes: -0.10909, added_changes_low: -0.10909, added_changes_high: -0.10909,
          curve: {measure: [added_changes, added_hops, pairs_cut_off, share_cut_off], mean: [-0.10909, 0.29091,
              22.0, 0.16667], low: [-0.10909, 0.29091, 22.0, 0.16667], high: [-0.10909, 0.29091, 22.0, 0.16667]},
          nodes: {node: '9 from b0, crc 9632b5fc', label: '9 from Central, crc 69fac5d4', share_cut_off: {
              n: 9, mean: 0.074076, by_place: 0.037038}, pairs_cut_off: {n: 9, mean: 9.7778, by_place: 4.8889},
            added_hops: {n: 9, mean: 0.1165, by_place: 0.093603}, added_changes: {n: 9, mean: 0.052525, by_place: 0.093602}}},
        aggregate: {pairs_cut_off: 22.0, pairs_cut_off_low: 22.0, pairs_cut_off_high: 22.0, share_cut_off: 0.16667,
          share_cut_off_low: 0.16667, share_cut_off_high: 0.16667, added_hops: 0.29091, added_hops_low: 0.29091,
          added_hops_high: 0.29091, added_changes: 0.0, added_changes_low: 0.0, added_changes_high: 0.0, curve: {
            measure: [added_changes, added_hops, pairs_cut_off, share_cut_off], mean: [0.0, 0.29091, 22.0,
              0.16667], low: [0.0, 0.29091, 22.0, 0.16667], high: [0.0, 0.29091, 22.0, 0.16667]}, nodes: {
            node: '9 from b0, crc 9632b5fc', label: '9 from Central, crc 69fac5d4', share_cut_off: {n: 9,
              mean: 0.074076, by_place: 0.037038}, pairs_cut_off: {n: 9, mean: 9.7778, by_place: 4.8889},
            added_hops: {n: 9, mean: 0.1165, by_place: 0.093603}, added_changes: {n: 9, mean: 0.0, by_place: 0.0}}}}}
  "13. mux simulate closure city --node Central --layer bus --plot closure.png":
    {answer: {reconstruction: {pairs_cut_off: 108.0, pairs_cut_off_low: 108.0, pairs_cut_off_high: 108.0,
          share_cut_off: 0.81818, share_cut_off_low: 0.81818, share_cut_off_high: 0.81818, added_hops: 0.0,
          added_hops_low: 0.0, added_hops_high: 0.0, added_changes: 0.0, added_changes_low: 0.0, added_changes_high: 0.0,
          curve: {measure: [added_changes, added_hops, pairs_cut_off, share_cut_off], mean: [0.0, 0.0, 108.0,
              0.81818], low: [0.0, 0.0, 108.0, 0.81818], high: [0.0, 0.0, 108.0, 0.81818]}, nodes: {node: '10
              from b0, crc 755381e1', label: '10 from Airport, crc 5c93ff7c', share_cut_off: {n: 10, mean: 0.81818,
              by_place: 0.81818}, added_hops: {n: 10, mean: 0.0, by_place: 0.0}, added_changes: {n: 10, mean: 0.0,
              by_place: 0.0}}}, aggregate: {pairs_cut_off: 0.0, pairs_cut_off_low: 0.0, pairs_cut_off_high: 0.0,
          share_cut_off: 0.0, share_cut_off_low: 0.0, share_cut_off_high: 0.0, added_hops: 0.21212, added_hops_low: 0.21212,
          added_hops_high: 0.21212, added_changes: 0.0, added_changes_low: 0.0, added_changes_high: 0.0, curve: {
            measure: [added_changes, added_hops, pairs_cut_off, share_cut_off], mean: [0.0, 0.21212, 0.0,
              0.0], low: [0.0, 0.21212, 0.0, 0.0], high: [0.0, 0.21212, 0.0, 0.0]}, nodes: {node: '8 from
              b0, crc 34420a9a', label: '8 from Dunes, crc 621a52b4', share_cut_off: {n: 8, mean: 0.0, by_place: 0.0},
            added_hops: {n: 8, mean: 0.31818, by_place: 0.36869}, added_changes: {n: 8, mean: 0.0, by_place: 0.0}}}},
      closure.png: written}
  "14. mux report city --output city.html":
    {city.html: written}
  "15. mux import city next-month.zip --replace":
    {answer: {network: city, rows: 30, nodes: 13, edges: 30, layers: [bus, metro, tram], added: {nodes: 1,
          edges: 2, observations: 2}, removed: {nodes: 1, edges: 2, observations: 2}, corrected: 0, status: stale,
        changed: true}}
  "16. mux reconstruct city":
    {answer: {network: city, model: exact, seed: 0, regime: edges, unit: cells, expected_edge_error: 0.0,
        expected_edge_error_low: 0.0, expected_edge_error_high: 0.0, expected_error: 0.0, expected_error_low: 0.0,
        expected_error_high: 0.0, guess_error: 0.0, structure: 0.0, chosen: false, clustered: false, wrong_labels: 0.0,
        edges_to_settle: 0, share_sd: [0.0, 0.0, 0.0], missing_edges: 0.0, missing_edges_sd: 0.0, quick: false,
        updated: false, new_labels: 0, drifted: false, converged: true, nodes: 13, edges: 30, layers: [bus,
          metro, tram], observed_cells: 90, changed_side: 4, appeared: 2, unobserved_cells: 0, expected_unit_error: 0.0,
        changes: {source: [b1, m6, m7, t0], source_label: [Weir, Airport, Hangars, null], target: [t0, m7,
            m6, b1], layer: [tram, metro, metro, tram], before: [1.0, 0.0, 0.0, 1.0], after: [0.0, 1.0, 1.0,
            0.0], target_label: [null, Hangars, Airport, Weir]}}}
  "17. mux changes city":
    {answer: {source: [b1, m6, m7, t0], source_label: [Weir, Airport, Hangars, Zoo], target: [t0, m7, m6,
          b1], target_label: [Zoo, Hangars, Airport, Weir], layer: [tram, metro, metro, tram], change: [ended,
          appeared, appeared, ended], chance: [1.0, 1.0, 1.0, 1.0]}}
study.md:
  "1. import numpy as np import pandas as pd rng = np.random.default_rng(1) people = pd.DataFrame({\"id\": [":
    {answers.csv: {source: '364 from P02, crc cae1727c', target: '364 from P00, crc 6685a22a', layer: '364
          from advice, crc f2f1af71'}, log.csv: {source: '431 from P00, crc 0979a84a', target: '431 from P00,
          crc 98b8e967'}, people.csv: {id: '60 from P00, crc 339d946f', office: '60 from east, crc b490f8ee',
        years: {n: 60, mean: 14.833, by_place: 14.754}}, respondents.csv: {node: '33 from P02, crc 0541a80f'}}
  "2. mux import firm log.csv answers.csv --directed --respondents respondents.csv --nodes people.csv":
    {answer: {network: firm, rows: 795, nodes: 60, edges: 536, layers: [advice, friend], added: {nodes: 60,
          layers: 2, edges: 536, observations: 364, respondents: 33}, corrected: 0, status: new, changed: true}}
  "3. mux reconstruct firm":
    {answer: {network: firm, model: structured, seed: 0, regime: edges, unit: edges, expected_edge_error: 0.20173,
        expected_edge_error_low: 0.1332, expected_edge_error_high: 0.27868, expected_error: 0.23315, expected_error_low: 0.1742,
        expected_error_high: 0.29688, guess_error: 0.46443, structure: 1.0, chosen: false, clustered: true,
        wrong_labels: 0.0073059, edges_to_settle: 0, share_sd: [0.01553, 0.01465], missing: 0.30882, missing_edges: 87.574,
        missing_edges_sd: 18.67, quick: false, updated: false, new_labels: 0, drifted: false, converged: true,
        nodes: 60, edges: 536, layers: [advice, friend], observed_cells: 680, unobserved_cells: 392, expected_unit_error: 0.20173}}
  "4. mux properties firm --on reconstruction":
    {answer: {properties: {'on': '11 from reconstruction, crc 3b3c9e35', property: '11 from clustering, crc
            5414f929', layer: '11 from advice, crc 4b048141', mean: {n: 11, mean: 66.807, by_place: 60.408},
          variance: {n: 11, mean: 29.218, by_place: 26.867}, skewness: {n: 11, mean: 0.29275, by_place: 0.34419},
          kurtosis: {n: 11, mean: 0.060579, by_place: 0.12816}, low: {n: 11, mean: 62.287, by_place: 56.415},
          high: {n: 11, mean: 72.079, by_place: 65.107}, other: '1 from friend, crc d2588baf'}, degrees: {
          'on': '54 from reconstruction, crc c292e760', layer: '54 from advice, crc 416bd27c', degree: {n: 54,
            mean: 14.148, by_place: 16.02}, mean: {n: 54, mean: 0.037037, by_place: 0.035673}, variance: {
            n: 54, mean: 0.00047161, by_place: 0.00046146}, skewness: {n: 54, mean: 1.3224, by_place: 1.6611},
          kurtosis: {n: 54, mean: 4.6399, by_place: 6.8739}, low: {n: 54, mean: 0.009892, by_place: 0.010112},
          high: {n: 54, mean: 0.07284, by_place: 0.069748}}}}
  "5. mux centrality firm --measure in --layer advice --limit 5":
    {answer: {node: [P03, P10, P24, P36, P49], layer: [advice, advice, advice, advice, advice], value: [16.92,
          17.82, 17.14, 19.2, 15.72], low: [14.0, 14.0, 15.0, 16.0, 13.0], high: [19.0, 21.0, 20.0, 23.0,
          19.0], chance_top: [0.83167, 0.937, 0.90833, 1.0, 0.53533]}}
  "6. mux communities firm":
    {answer: {nodes: {node: '180 from P00, crc cc7e61dc', community: {n: 180, mean: 2.0, by_place: 2.442},
          firmness: {n: 180, mean: 0.9825, by_place: 0.98848}, layer: '120 from advice, crc ee951ddb'}, layers: {
          nodes: [60, 60, 60], communities: [3, 3, 3], firmness: [0.9975, 0.95167, 0.99833], modularity: [
            0.42193, 0.3158, 0.53951], layer: [null, advice, friend]}, agreement: {layer: [advice], other: [
            friend], nodes: [60], agreement: [0.86395], low: [0.69147], high: [0.99748]}}}
  "7. import mux_graphdb with mux_graphdb.connect() as db: result = db.result(\"firm\") asked = result.centr":
    {answer: {print 1: {mean: [0.64196], low: [0.61573], high: [0.66474]}}, table1.csv: {node: [P03, P10,
          P24, P36, P49], layer: [advice, advice, advice, advice, advice], value: [16.8, 17.66, 17.02, 19.18,
          15.82], low: [14.0, 15.0, 15.0, 17.0, 13.0], high: [20.0, 21.0, 19.0, 22.0, 19.0], chance_top: [
          0.77, 0.91, 0.86, 1.0, 0.56]}}
  "8. from matplotlib.figure import Figure from mux_graphdb.report.plots import plot_centrality, plot_comm":
    {figure1.pdf: written}
  "9. rng = np.random.default_rng(2) ends = np.unique(np.sort(rng.integers(300, size=(1300, 2))), axis=0) ":
    {checked.csv: {source: {n: 960, mean: 104.31, by_place: 103.74}, target: {n: 960, mean: 204.65, by_place: 203.77},
        layer: '960 from kin, crc 011bb89e', present: {n: 960, mean: 0.46042, by_place: 0.44548}}, incomes.csv: {
        id: {n: 300, mean: 149.5, by_place: 199.33}, income: {n: 300, mean: 14.031, by_place: 14.06}}, ties.csv: {
        source: {n: 1282, mean: 100.34, by_place: 140.18}, target: {n: 1282, mean: 197.86, by_place: 219.85}}}
  "10. mux import lenders ties.csv checked.csv --nodes incomes.csv":
    {answer: {network: lenders, rows: 2242, nodes: 300, edges: 1282, layers: [kin, lends, visits], added: {
          nodes: 300, layers: 3, edges: 1282, observations: 960}, corrected: 0, status: new, changed: true}}
  "11. mux reconstruct lenders":
    {answer: {network: lenders, model: structured, seed: 0, regime: edges, unit: cells, expected_edge_error: 0.4273,
        expected_edge_error_low: 0.37022, expected_edge_error_high: 0.48521, expected_error: 0.40208, expected_error_low: 0.35418,
        expected_error_high: 0.45078, guess_error: 0.45537, structure: 0.98834, chosen: false, clustered: false,
        wrong_labels: 0.018256, edges_to_settle: 0, share_sd: [0.027091, 0.020156, 0.028295], missing_edges: 0.0,
        missing_edges_sd: 0.0, quick: false, updated: false, new_labels: 0, drifted: false, converged: true,
        nodes: 300, edges: 1282, layers: [kin, lends, visits], observed_cells: 960, unobserved_cells: 2886,
        expected_unit_error: 0.40208}}
  "12. mux export lenders imputed.csv --what node-samples --samples 40":
    {answer: {files: [imputed.csv]}, imputed.csv: {.imp: {n: 12300, mean: 20.0, by_place: 26.829}, .id: {
          n: 12300, mean: 150.5, by_place: 151.72}, node: {n: 12300, mean: 149.5, by_place: 149.39}, ties: {
          n: 12300, mean: 8.5467, by_place: 8.5476}, income: {n: 12300, mean: 14.031, by_place: 14.029}, degree_kin: {
          n: 12001, mean: 4.0952, by_place: 4.1213}, degree_lends: {n: 12001, mean: 3.8057, by_place: 3.802},
        degree_visits: {n: 12001, mean: 3.7861, by_place: 3.7467}}}
  "13. terms, estimates, variances = [\"constant\", \"degree_lends\", \"ties\"], [], [] for _, sample in pd.read_":
    {answer: {print 1: {estimate: [9.8975, 1.0609, 0.011277], standard error: [0.43967, 0.12703, 0.078982]}}}
updating.md:
  "1. mux import books march.csv --directed --columns source=payer,target=payee,time=day --edge-attributes":
    {answer: {network: books, rows: 4, nodes: 3, edges: 2, layers: [fee, salary], added: {nodes: 3, layers: 2,
          edges: 2, observations: 2}, corrected: 0, status: new, changed: true}}
  "2. mux import books april.csv":
    {answer: {network: books, rows: 1, nodes: 2, edges: 1, layers: [fee, salary], added: {observations: 1},
        updated: {edges: 1}, corrected: 0, status: new, changed: true}}
  "3. mux show books":
    {answer: {name: books, status: new, nodes: 3, edges: 2, observations: 3, truth_links: 0, surveyed: 0,
        respondents: 0, answers: 0, layers: [fee, salary], aggregation: or, directed: true, aggregate_weights: false,
        known: false, exclusive: false, sparse: false, corrections: 0, edge_attributes: [amount], settings: {
          keep: 1y, readings: {'payer,payee,kind,day,amount': {columns: 'source=payer,target=payee,time=day',
              edge_attributes: [amount]}}}, prefix: mux_, revision: 2, schema_version: 4}}
  "4. mux reset books keep":
    {}

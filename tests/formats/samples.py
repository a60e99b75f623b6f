"""The path a - b - c, in the layers x and y, in each format that has layers. They are the fuzzer's seeds too."""

LAYERED = {
    "a.net": '% note\n*Vertices 3\n1 "a" 0.1 0.2\n2 b\n3 "c"\n*Edges :1 "x"\n1 2 2 c Red\n*Edgeslist :2 "y"\n2 3\n',
    "a.paj": "*Network x\n*Vertices 2\n1 a\n2 b\n*Arcs\n1 2\n*Partition p\n*Vertices 2\n1\n2\n"
    "*Network y\n*Vertices 2\n1 b\n2 c\n*Matrix\n0 1\n0 0\n",
    "full.dl": "DL\nN=3 NM=2\nFORMAT = FULLMATRIX DIAGONAL PRESENT\nROW LABELS:\na\nb\nc\nCOLUMN LABELS:\na\nb\nc\n"
    "LEVEL LABELS:\nx\ny\nDATA:\n0 1 0\n0 0 0\n0 0 0\n0 0 0 0 0 2\n0 0 0\n",
    "half.dl": 'dl n 3, nm 2 format=uh diagonal absent labels: a,"b",c\nmatrix labels: x y\ndata: 1 0 0 0 0 1\n',
    "list.dl": "dl n=3 nm=2 format=nodelist1\nlabels embedded:\nmatrix labels:\nx,y\ndata:\na b\n!\nb c\n",
    "a.gml": 'Creator "me"\ngraph [ node [ id 0 label "a" graphics [ x 1.5 y 2 ] ] node [ id 1 label "&#98;" ]\n'
    'node [ id 2 label "c" ] edge [ source 0 target 1 layer "x" value 2 ] edge [ source 1 target 2 layer "y" ] ]\n',
    "a.sif": "a\tx\tb\nb\ty\tc\nc\n",
    "nx.json": '{"directed": false, "multigraph": true, "nodes": [{"id": "a", "age": 3}, {"id": "b"}, {"id": "c"}],'
    '"edges": [{"source": "a", "target": "b", "key": "x"}, {"source": "b", "target": "c", "layer": "y"}]}',
    "d3.json": '{\n"nodes": [{"name": "a"}, {"name": "b"}, {"name": "c"}],\n'
    '"links": [{"source": 0, "target": 1, "type": "x"}, {"source": 1, "target": 2, "type": "y"}]}',
    "a.cyjs": '{"elements": {"nodes": [{"data": {"id": "a"}}], "edges": [{"data": {"id": "e", "source": "a",'
    '"target": "b", "layer": "x"}}, {"data": {"source": "b", "target": "c", "layer": "y"}}]}}',
    "graphs.graphml": '<graphml><graph id="x"><edge id="0" source="a" target="b"/></graph>'
    '<graph id="y"><edge id="0" source="b" target="c"/></graph></graphml>',
    "kinds.gexf": '<g:gexf xmlns:g="http://www.gexf.net/1.3"><g:graph><g:attributes class="edge">'
    '<g:attribute id="0" title="n" type="float"><g:default/></g:attribute></g:attributes><g:edges>'
    '<g:edge source="a" target="b" kind="x"/><g:edge source="b" target="c" kind="y"/></g:edges></g:graph></g:gexf>',
    "line.mpx": "#TYPE multilayer\n#VERSION 3.0\n#EDGES\na,x,b,x\nb,y,c,y\n",
    "neo4j.zip": {
        "people.csv": "key:ID(P),age:int,:LABEL\na,3,P\n",
        "ties.csv": ":START_ID(P);weight:float;:END_ID(P);:TYPE\na;1;b;x\nb;2;c;y\n",
    },
    "catalogue.zip": {
        "edges.csv": "# source, target, layer\n0,1,x\n1,2,y\n",
        "nodes.csv": '# index, name, _pos\n0,a,"array([1, 2])"\n1,b,\n2,c,\n',
        "gprops.csv": "# prop_name, value\nname,n\n",
    },
    "extended.zip": {
        "start.txt": "far/all.list;far/kinds.txt;far/places.layout\n",
        "all.list": "1 1 2 1\n2 2 3 2\n2 1 2 2\n",
        "kinds.txt": "layerID layerLabel\n1 x\n2 y\n",
        "places.layout": "nodeX nodeLabel nodeY\n0 a 0\n1 b 1\n2 c 2\n",
    },
}
UNLAYERED = {
    "matrix.csv": ",a,b,c\na,0,1,0\nb,1,0,2.5\nc,0,2.5,NA\n",
    "matrix.txt": "0 1 0\n1 0 1\n0 1 0\n",
    "a.mtx": "%%MatrixMarket matrix coordinate real symmetric\n% note\n3 3 3\n2 1 1\n3 2 2\n3 1 0\n",
    "array.mtx": "%%MatrixMarket matrix array integer symmetric\n3 3\n0\n1\n0\n0\n1\n0\n",
    "out.path": "% sym positive\n% 2 3 3\n1 2 1 1200000000\n2\t3 2 1200000060\n",
}
# These are only seeds of the fuzzer: each has ids with scopes, or another shape than a row per link.
SHAPED = {
    "egos.zip": {
        "ties.csv": "egoID,from,to\n7,1,2\n7,2,3\n9,1,2\n",
        "x_alters.csv": "egoID,no,age\n7,1,30\n7,2,31\n9,1,40\n",
        "egos.csv": "egoID,age\n7,50\n9,60\n",
    },
    "kinds.zip": {
        "jobs.csv": "Person.id|Firm.id\n1|2\n2|1\n",
        "person_0.csv": "id|name\n1|Al\n",
        "firm.csv": "id\n1\n",
    },
    "typed.csv": "source,target,source_type,target_type\n1,1,user,film\n2,1,user,film\n",
    "named.csv": "source,target,b1,c1\n1,2,3,\n2,1,,3\n",
    "cytoscape.csv": "SUID,interaction,name\n1,pp,a (x) (pp) b\n2,pd,b (pd) c\n",
    "apoc.csv": "_id,_labels,name,_start,_end,_type\n1,:P,Al,,,\n2,:P,Bo,,,\n,,,1,2,K\n",
    "apoc.json": '{"type":"node","id":"0","labels":["P"],"properties":{"name":"Al"}}\n'
    '{"type":"relationship","label":"K","start":{"id":"0"},"end":{"id":"1"}}\n',
    "keys.json": '{"nodes": [{"uid": "a"}, {"uid": "b"}], "edges": [{"src": "a", "dst": "b", "interaction": "x"}]}',
    "elements.json": '[{"data": {"id": "a"}}, {"data": {"source": "a", "target": "b", "interaction": "x"}}]',
    "mixed.json": '[{"id": 1, "labels": ["P"], "type": "node"}, {"start": 1, "end": 2, "type": "relationship"}]',
    "map.json": '{"graph": {"nodes": {"a": {"label": "A"}, "b": {}}, "edges": [{"outV": "a", "inV": "b"}]}}',
    "asked.csv": 'StartDate,EndDate,from,to\nStart Date,End Date,Who,Whom\n1,2,a,"b, c"\n1,2,b,c\n',
    "anew.csv": "pid,alter1,alter2,ego,from_type,to_type\nx,1,2,7,P,P\nx,2,-99,7,P,Q\ny,1,2,8,Q,P\nz,2,3,9,P,P\n",
    "flights.zip": {"airports.csv": "iata,name\nA,x\nB,y\n", "flights.csv": "pid,from,to\n1,A,B\n"},
    "dynamic.csv": 'Source,Target,Weight\na,b,"<[2010.0, 1.0]; [2012.0, 4.0]>"\nb,c,2\n',
    "modes.dl": "dl nr=2 nc=2 format=edgelist2\nlabels embedded\ndata:\n1 1\nA 2\na 1\n",
    "remarks.txt": "# Calls from A to B\n// Format: source -> target weight\n1\t2\t3\n2\t3\t1\n",
    "inner.json": '[\n{"from": {"id": 1, "labels": ["P"]}, "to": {"id": 2, "properties": {"name": "b"}}}]',
    "wrapped.json": '{"graphs": [{"nodes": [{"id": 1}], "ties": [], "links": [[1, 2]]}]}',
    "infomap.net": '# note\n*Vertices\n0 "a"\n1 "b"\n*Intra\n# note\n1 0 1\n*Multilayer\n2 1 2 2 3\n1 1 2 1\n',
    "a.adjlist": "# note\na b c\nb c\nc\n",
    "tall.txt": '"x"\t"y"\n' + "".join(f'"p{at}"\t{at % 2}\t1\n' for at in range(6)),
    "pairs.csv": "from,to,tie\n1,2,1\n1,3,0\n1,4,0\n2,3,0\n2,4,0\n3,4,1\n",
    "blanks.csv": "from,to,layer,present\n1,2.0,x,yes\n2,3,X,\n",
    "parts.zip": {"t/layer=x/a.csv": "from,to\na,b\n", "t/layer=y/a.csv": "from,to\nb,c\n"},
    "commas.edges": "1,2,5,1300000000\n2,3,1,1300000060\n",
    "changes.zip": {
        "n.csv": "a:ID(P){label:P,id-type:long},b:ID(P),:ACTION\n0,7,\n1,2,U\n",
        "r.csv": ":START_ID(P),:END_ID(Q),time:datetime{timezone:+01:00},:ACTION\n7,7,2024-03-01T10:00,C\n",
    },
}

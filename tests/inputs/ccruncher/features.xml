<?xml version="1.0" encoding="UTF-8"?>
<ccruncher>
  <title>Every feature</title>
  <defines>
    <define name="fx" value="1.25"/>
    <define name="double" value="(2*$fx)"/>
    <define name="ndf" value="4"/>
    <define name="interest" value="continuous"/>
    <define name="spline" value="cubic"/>
    <define name="runs" value="20000"/>
  </defines>
  <parameters>
    <parameter name="time.0" value="31/01/2026"/>
    <parameter name="time.T" value="15/08/2029"/>
    <parameter name="maxiterations" value="$runs"/>
    <parameter name="copula" value="t($ndf+0.5)"/>
    <parameter name="rng.seed" value="11"/>
  </parameters>
  <interest type="$interest" spline="$spline">
    <rate t="2Y" r="12%"/>
    <rate t="6M" r="5%"/>
    <rate t="31/01/2027" r="0.1"/>
    <rate t="1095D" r="13%"/>
  </interest>
  <ratings>
    <rating name="good"/>
    <rating name="poor"/>
    <rating name="gone"/>
  </ratings>
  <dprobs>
    <dprob rating="good" t="1Y" value="2%"/>
    <dprob rating="good" t="2Y" value="6%"/>
    <dprob rating="good" t="5Y" value="15%"/>
    <dprob rating="poor" t="0M" value="0"/>
    <dprob rating="poor" t="6M" value="20%"/>
    <dprob rating="poor" t="1Y" value="20.1%"/>
    <dprob rating="poor" t="31/01/2031" value="40%"/>
    <dprob rating="gone" t="0D" value="100%"/>
  </dprobs>
  <factors>
    <factor name="north" loading="sqrt(0.25)"/>
    <factor name="south" loading="30%"/>
  </factors>
  <correlations>
    <correlation factor1="south" factor2="north" value="-20%"/>
  </correlations>
  <segmentations>
    <segmentation name="portfolio"/>
    <segmentation name="sector"><segment name="retail"/></segmentation>
    <segmentation name="office"><segment name="001"/><segment name="002"/></segmentation>
    <segmentation name="size" enabled="false"><segment name="small"/></segmentation>
  </segmentations>
  <portfolio>
    <obligor id="007" rating="good" factor="north" lgd="beta(0.5,0.5)">
      <belongs-to segmentation="sector" segment="retail"/>
      <belongs-to segmentation="office" segment="001"/>
      <asset id="a" date="31/08/2025">
        <data>
          <values t="3M" ead="9999"/>
          <values t="6M" ead="1000*$double"/>
          <values t="3Y" ead="lognormal(log(900),max(0.1,0.4))"/>
          <values t="5Y" ead="gamma(4,100)" lgd="uniform(10%,50%)"/>
        </data>
      </asset>
      <asset id="b" date="01/07/2027">
        <data><values t="01/07/2029" ead="normal(500,800)"/></data>
      </asset>
    </obligor>
    <obligor id="Total" rating="poor" factor="south">
      <belongs-to segmentation="size" segment="small"/>
      <asset id="c" date="31/01/2026" lgd="beta(2,3)">
        <belongs-to segmentation="office" segment="002"/>
        <data>
          <values t="2Y" ead="uniform(100,300)"/>
          <values t="100D" ead="exponential(400)"/>
        </data>
      </asset>
      <asset id="d" date="31/01/2026"><data><values t="4Y" ead="if(0,1,2^3^2)"/></data></asset>
    </obligor>
    <obligor id="lost" rating="gone" factor="south" lgd="50%">
      <asset id="e" date="01/01/2020"><data><values t="31/01/2026" ead="900"/><values t="7Y" ead="60"/></data></asset>
      <asset id="f" date="01/01/2027"><data><values t="1Y" ead="5000"/></data></asset>
    </obligor>
    <obligor id="repaid" rating="good" factor="north">
      <asset id="g" date="01/01/2020"><data><values t="1Y" ead="70"/></data></asset>
    </obligor>
  </portfolio>
</ccruncher>
